"""A scenario's own scores, such as stall time, for the info of a step."""

from collections.abc import Mapping

import numpy as np

from cora_gym.core.infos import RESERVED
from cora_gym.core.sampling import draw_users, serve
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array, floats


class Metrics:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.names: tuple[str, ...] = ()
        if scenario.metrics is not None:
            users = draw_users(scenario, np.random.default_rng(0), 7, 0.0)
            cheapest = scenario._menu.cheapest(users.features)
            found = scenario.metrics(serve(scenario, *users[:2], cheapest))
            if not isinstance(found, Mapping):
                raise TypeError(f"metrics must return a dict of arrays, not {type(found).__name__}")
            self.names = tuple(found)
        for name in self.names:
            plain = isinstance(name, str) and name.isidentifier() and not name.startswith("_")
            if not plain or name in RESERVED or _names_an_interval(name, self.names):
                raise ValueError(f"{name!r} cannot name a metric; use another word, as stall_time")

    def __call__(self, after: Array) -> dict[str, Array]:
        """Each metric, (..., S), for users at `after`, (..., S, D)."""
        assert self._scenario.metrics is not None
        points = after.reshape(-1, after.shape[-1])
        found, checked = self._scenario.metrics(points.copy()), {}
        for name in self.names:
            values = floats(name, found.get(name, np.nan))
            if values.shape != (len(points),) or not np.isfinite(values).all():
                raise ValueError(f"the metric {name!r} must be a finite number for each user")
            checked[name] = values.reshape(after.shape[:-1])
        return checked


def _names_an_interval(name: str, others: tuple[str, ...]) -> bool:
    """In a table, the interval of `x` is in the columns `x_low` and `x_high`."""
    score, _, end = name.rpartition("_")
    return end in ("low", "high") and (score in RESERVED or score in others)
