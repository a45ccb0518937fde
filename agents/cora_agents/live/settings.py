"""An allocator's arguments, checked, and their stored form."""

import numbers
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from cora_agents.live.agents import AGENTS
from cora_agents.live.menus import UnlistedUsers
from cora_agents.live.saving import Record
from cora_agents.live.site import Site, User
from cora_gym import Problem
from cora_gym.core.levels import Levels
from cora_gym.core.menu import Menu
from cora_gym.core.options import OptionMenu
from cora_gym.core.outcome import Outcome, Quantity, Scale
from cora_gym.core.problem import kind_fields
from cora_gym.core.sampling import Users
from cora_gym.core.scales import measure
from cora_gym.utils.checks import Array, finite, one_of, per_resource, whole

# A live agent is always told that this many slots are left, so it never plays an endgame.
SLOTS_AHEAD = 6000
_OVERDRAFT_IN_CAPS = 100
_SHORTEST_PERIOD = 0.001
_FARTHEST = 1e12  # In spreads from the history's mean. One such user would ruin what is learned.
_SETTINGS = (
    *("agent", "seed", "max_pending", "overdraft", "silence", "unknown"),
    *("max_credit", "quota", "period"),
)


@dataclass(frozen=True, eq=False)
class Setup:
    site: Site
    problem: Problem  # with the budget that it was given, whatever `set_budget` has done since
    agent: str
    seed: int
    max_pending: int
    overdraft: Array
    silence: float | None = None
    unknown: str = "raise"
    # For options from a log: each one's values in the columns that define it, by its name.
    option_values: dict[str, dict[str, Any]] = field(default_factory=dict)
    max_credit: Array | None = None
    quota: Array | None = None
    period: float | None = None

    @classmethod
    def of(
        cls, site: Site, menu: Menu, outcome: Outcome, history: Array, given: dict[str, Any]
    ) -> Self:
        """The scales come from the history, as an environment's come from a sample of users."""
        resources = len(site.caps)
        if given["agent"] == "adaptive" and given["theta"] is not None:
            raise ValueError("theta is for ooqra and roqra; adaptive has nothing to tune")
        budget = per_resource("budget", given["budget"], resources)
        sample = site.arriving(menu, history if len(history) else np.zeros((1, len(site.lower))))
        users = Users(sample.features, sample.coefficients, sample.caps)
        unlimited = np.full(resources, np.inf)
        problem = Problem(
            places=1,
            budget=budget,
            slot_cap=unlimited,
            horizon=SLOTS_AHEAD,
            feedback_delay=0,
            enforce_budget=False,
            objective=outcome.objective(given["objective"]).name,
            **kind_fields(menu, outcome),
            **measure(users, menu, 1.0, unlimited, budget, given["theta"]),
        )
        if (overdraft := given["overdraft"]) is None:
            overdraft = _OVERDRAFT_IN_CAPS * problem.cap_scale * (budget > 0)
        overdraft = per_resource("overdraft", overdraft, resources)
        return cls._checked(site, problem, given | {"overdraft": overdraft})

    @classmethod
    def from_record(cls, record: Record) -> Self:
        levels, scale, options, quantity = map(
            record.get, ("levels", "scale", "options", "quantity")
        )
        problem = Problem(
            **record["problem"],
            levels=Levels.from_record(levels) if levels else None,
            scale=Scale(**scale) if scale else None,
            options=OptionMenu.from_record(options) if options else None,
            quantity=Quantity(**quantity) if quantity else None,
        )
        settings = record["settings"] | {"option_values": (options or {}).get("values")}
        return cls._checked(Site(**record["site"]), problem, settings)

    @classmethod
    def _checked(cls, site: Site, problem: Problem, settings: dict[str, Any]) -> Self:
        silence, max_credit, quota, period = map(
            settings.get, ("silence", "max_credit", "quota", "period")
        )
        if (quota is None) != (period is None):
            raise ValueError("give quota and period together: the most for so many seconds")
        if period is not None and (period := seconds("period", period)) < _SHORTEST_PERIOD:
            raise ValueError(f"period must be at least {_SHORTEST_PERIOD} seconds, not {period:g}")
        resources = len(site.caps)
        return cls(
            site,
            problem,
            one_of("agent", settings["agent"], AGENTS),
            whole("seed", settings["seed"]),
            whole("max_pending", settings["max_pending"], 1),
            finite("overdraft", settings["overdraft"], site.caps.shape),
            None if silence is None else seconds("silence", silence),
            one_of("unknown", settings.get("unknown", "raise"), ["raise", "serve"]),
            settings.get("option_values") or {},
            None if max_credit is None else per_resource("max_credit", max_credit, resources),
            None if quota is None else per_resource("quota", quota, resources),
            period,
        )

    def to_record(self) -> Record:
        """The parts `options` and `quantity` are there only if they are used."""
        problem = {each.name: getattr(self.problem, each.name) for each in fields(self.problem)}
        del problem["users_stay"], problem["hidden_features"]  # Live users have neither.
        record: Record = {
            "settings": {name: getattr(self, name) for name in _SETTINGS},
            "site": asdict(self.site),
            "problem": problem,
            "levels": {},
            "scale": {},
        }
        for name in "levels", "scale", "options", "quantity":
            if (kind := problem.pop(name)) is not None:
                record[name] = kind.to_record()
        if self.option_values:
            record["options"]["values"] = self.option_values
        return record

    def user(self, features: Any, coefficients: Any = None, caps: Any = None) -> User:
        center, spread = self.problem.feature_center, self.problem.feature_scale
        typical = center if self.unknown == "serve" else None
        user = self.site.user(self.problem.menu, features, coefficients, caps, typical)
        farthest = np.abs(user.features - center) + np.abs(user.coefficients) @ user.caps[0]
        if np.count_nonzero(farthest > _FARTHEST * spread):
            raise ValueError(f"this user lies over {_FARTHEST:.0e} spreads from the history")
        if self._unlisted is not None:
            filled = np.zeros(len(center), bool)
            for column in user.filled:
                filled[self.site.spans[column]] = True
            if self._unlisted.include(user.features[0], filled):
                return user._replace(menu=self._unlisted.menu(self.unknown))
        return user

    @cached_property
    def _unlisted(self) -> UnlistedUsers | None:
        return UnlistedUsers.of(self.problem.options)


def seconds(name: str, value: Any) -> float:
    """From a number of seconds or a `timedelta`."""
    amount = value.total_seconds() if hasattr(value, "total_seconds") else value
    if (
        isinstance(amount, bool)
        or not isinstance(amount, numbers.Real)
        or not 0 <= float(amount) < 1e12
    ):
        raise ValueError(f"{name} must be a number of seconds or a timedelta, not {value!r}")
    return float(amount)
