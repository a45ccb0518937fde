"""What the agents that can also run live have in common."""

import numpy as np

from cora_agents.base import Agent
from cora_gym import Observation, Problem
from cora_gym.core import effect
from cora_gym.utils.checks import Array


class Learner(Agent):
    batched = True
    # Whether it has slow refits, and whether `decide` leaves them to a call of `_refit`.
    _has_refits = _defers_refits = False
    # How those names of `_state` begin that `decide` and `_granted` change. Each live process keeps
    # its own of these. The others change only by `learn` and `_refit`, and are shared.
    _changed_by_deciding: tuple[str, ...] = ()

    def _refit_due(self) -> bool:
        return False

    def _refit(self) -> bool:
        """Refit if that is due, and say whether it was."""
        return False

    def _load_kernels(self) -> None:
        """Have ready those that a later call could otherwise wait for."""

    def _granted(self, view: Observation, choices: Array) -> Array:
        """Where the agent takes the users of `view` to be once they have these choices."""
        return effect.after(self.problem.menu, view.features, view.coefficients, choices)

    def _state(self) -> dict[str, Array]:
        """All that the agent has learned, as its own arrays. The names are a stored format."""
        raise NotImplementedError

    def _deciding_state(self) -> dict[str, Array]:
        """The part of `_state` that deciding changes. A live call waits for it."""
        own = self._changed_by_deciding
        return {name: value for name, value in self._state().items() if name.startswith(own)}

    def _fit_state(self) -> dict[str, Array]:
        """What refits have changed, without the answers themselves."""
        return {}

    def _adopt_fit(self, state: dict[str, Array]) -> None:
        """Take the `_fit_state` of a copy whose answers this agent has all learned, and maybe more.

        A live call waits for it, so it must be quick.
        """

    def _restore(self, state: dict[str, Array]) -> None:
        for name, own in self._state().items():
            if (state[name].shape, state[name].dtype) != (own.shape, own.dtype):
                raise ValueError(f"{name} does not fit this agent")
            own[...] = state[name]


def standardise(features: Array, problem: Problem) -> tuple[Array, Array]:
    """The centre and spread, (N, D), of each trial's history; the problem's where that is short."""
    trials, count, _ = features.shape
    if count < 10:
        repeats = (trials, 1)
        return np.tile(problem.feature_center, repeats), np.tile(problem.feature_scale, repeats)
    columns = np.ascontiguousarray(features.transpose(0, 2, 1))
    spread = columns.std(axis=2)
    varies = spread > 1e-6 * problem.feature_scale
    return columns.mean(axis=2), np.where(varies, spread, problem.feature_scale)
