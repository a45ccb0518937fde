"""What a scheduler needs to know of a user's buffer or queue."""

from typing import NamedTuple

import numpy as np

from cora_gym import Observation, Problem
from cora_gym.core.menu import ListedMenu
from cora_gym.utils.checks import Array, whole

WAIT, LOCAL, SERVERS = 0, 1, [2, 3]
_TASK_OPTIONS, _DEADLINE = ("wait", "local", "server A", "server B"), 4
_FULL = 2.0  # A buffer counts as full at so many spreads above a newcomer's.


class Queues(NamedTuple):
    backlog: Array  # (N, S): the work that is waiting, or what a buffer lacks
    slack: Array  # (N, S): less is more urgent
    service: Array  # (N, S, C): the work that each choice does


def has_tasks(problem: Problem) -> bool:
    return problem.options is not None and problem.options.names == _TASK_OPTIONS


class Reader:
    """Of the tasks of `CORA-Tasks-v0`; or else of a buffer, a feature that resources fill."""

    def __init__(self, problem: Problem, feature: int, scheduler: str) -> None:
        menu = problem.menu
        buffers = menu.ordered and not menu.continuous.any()
        if not (
            problem.users_stay and isinstance(menu, ListedMenu) and (buffers or has_tasks(problem))
        ):
            raise ValueError(
                f"{scheduler} needs users who stay, with a buffer and levels as in "
                "CORA-Video-v0, or with the tasks of CORA-Tasks-v0"
            )
        self.menu, self._problem, self._scheduler = menu, problem, scheduler
        self._feature = whole("feature", feature, 0, problem.shape[1] - 1)
        if self._feature in problem.hidden_features:
            raise ValueError(f"feature {feature} is hidden, so {scheduler} cannot read it")
        self._fills = False  # Once it is known to, a slot of outages is no error.

    def __call__(self, view: Observation) -> Queues:
        return self._tasks(view) if has_tasks(self._problem) else self._buffers(view)

    def _tasks(self, view: Observation) -> Queues:
        features = np.rint(view.features)
        due, channels = features[..., :_DEADLINE], features[..., _DEADLINE : _DEADLINE + 2]
        backlog = due.sum(axis=2)
        carried = np.dstack([np.zeros_like(backlog), np.ones_like(backlog), channels])
        slack = np.where(backlog > 0, (due > 0).argmax(axis=2), _DEADLINE)
        slack = slack + 1 / (2 + backlog)  # Of equal deadlines, the longer queue is first.
        return Queues(backlog, slack, np.minimum(carried, backlog[..., None]))

    def _buffers(self, view: Observation) -> Queues:
        d, problem = self._feature, self._problem
        level, full = (
            view.features[..., d],
            problem.feature_center[d] + _FULL * problem.feature_scale[d],
        )
        service = view.coefficients[:, :, d] @ self.menu.prices.T
        self._fills = self._fills or bool((view.coefficients[:, :, d] > 0).any())
        if not self._fills and view.coefficients.any():
            raise ValueError(
                f"{self._scheduler} needs a buffer, but no resource fills feature {d}; "
                "if another feature is one, give its position as feature"
            )
        return Queues(np.maximum(full - level, 0), level, service)
