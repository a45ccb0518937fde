"""All that is fixed when an allocator is made: its arguments, checked, and their stored form."""

import numbers
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np

from cora_agents.adaptive import Adaptive
from cora_agents.learner import Learner
from cora_agents.live.saving import Record
from cora_agents.live.site import Site, User
from cora_agents.paper.ooqra import OOQRA
from cora_agents.paper.roqra import ROQRA
from cora_gym import Problem
from cora_gym.core.levels import Levels
from cora_gym.core.menu import Menu
from cora_gym.core.outcome import KINDS, Scale
from cora_gym.core.sampling import Users
from cora_gym.core.scales import measure
from cora_gym.utils.checks import Array, finite, floats, one_of, per_resource, whole

AGENTS: dict[str, type[Learner]] = {"adaptive": Adaptive, "ooqra": OOQRA, "roqra": ROQRA}
# A live agent is always told that this many slots are left, so it never plays an endgame.
SLOTS_AHEAD = 6000
_OVERDRAFT_IN_CAPS = 100
_FARTHEST = 1e12  # In spreads from the history's mean. One such user would ruin what is learned.


@dataclass(frozen=True, eq=False)
class Setup:
    site: Site
    problem: Problem  # with the first budget
    agent: str
    seed: int
    max_pending: int
    overdraft: Array
    silence: float | None = None
    unknown: str = "raise"

    @classmethod
    def of(cls, site: Site, history: Array, levels: Levels | None, options: dict[str, Any]) -> Self:
        """The scales come from the history, as an environment's come from a sample of users."""
        resources, scale, silence = len(site.caps), options["scale"], options["silence"]
        if options["agent"] == "adaptive" and options["theta"] is not None:
            raise ValueError("theta is for ooqra and roqra; adaptive has nothing to tune")
        if one_of("objective", options["objective"], KINDS) == "rating" and scale is None:
            raise ValueError('objective="rating" needs ratings, but the history has none')
        if silence is not None and scale is not None:
            raise ValueError("silence counts as no complaint, which is no rating; use one of them")
        if options["floor"] is not None:
            levels = _above(per_resource("floor", options["floor"], resources), levels, site)
        budget = per_resource("budget", options["budget"], resources)
        sample = site.arriving(history if len(history) else np.zeros((1, len(site.lower))))
        unlimited = np.full(resources, np.inf)
        problem = Problem(
            places=1,
            budget=budget,
            slot_cap=unlimited,
            horizon=SLOTS_AHEAD,
            feedback_delay=0,
            enforce_budget=False,
            levels=levels,
            scale=scale,
            objective=options["objective"],
            **measure(
                Users(*sample[:3]),
                levels or Menu(resources),
                1.0,
                unlimited,
                budget,
                options["theta"],
            ),
        )
        if (overdraft := options["overdraft"]) is None:
            overdraft = _OVERDRAFT_IN_CAPS * problem.cap_scale * (budget > 0)
        overdraft = per_resource("overdraft", overdraft, resources)
        return cls._checked(site, problem, options | {"overdraft": overdraft})

    @classmethod
    def from_record(cls, record: Record) -> Self:
        stored = record["problem"] | {
            "levels": Levels.from_record(record["levels"]) if record.get("levels") else None,
            "scale": Scale(**record["scale"]) if record.get("scale") else None,
        }
        return cls._checked(Site(**record["site"]), Problem(**stored), record["settings"])

    @classmethod
    def _checked(cls, site: Site, problem: Problem, settings: dict[str, Any]) -> Self:
        silence = settings.get("silence")
        return cls(
            site,
            problem,
            one_of("agent", settings["agent"], AGENTS),
            whole("seed", settings["seed"]),
            whole("max_pending", settings["max_pending"], 1),
            finite("overdraft", settings["overdraft"], site.caps.shape),
            None if silence is None else seconds("silence", silence),
            one_of("unknown", settings.get("unknown", "raise"), ["raise", "serve"]),
        )

    def to_record(self) -> Record:
        problem = {each.name: getattr(self.problem, each.name) for each in fields(self.problem)}
        levels, scale = problem.pop("levels"), problem.pop("scale")
        del problem["options"], problem["quantity"]
        return {
            "settings": {each.name: getattr(self, each.name) for each in fields(self)[2:]},
            "site": asdict(self.site),
            "problem": problem,
            "levels": {} if levels is None else levels.to_record(),
            "scale": {} if scale is None else asdict(scale),
        }

    def user(self, features: Any, coefficients: Any = None, caps: Any = None) -> User:
        center, spread = self.problem.feature_center, self.problem.feature_scale
        typical = center if self.unknown == "serve" else None
        user = self.site.user(features, coefficients, caps, typical)
        farthest = np.abs(user.features - center) + np.abs(user.coefficients) @ user.caps[0]
        if (farthest > _FARTHEST * spread).any():
            raise ValueError(f"this user lies over {_FARTHEST:.0e} spreads from the history")
        return user

    def answer(self, answer: Any, complained: Any, rating: Any) -> tuple[bool, int | None]:
        """The complaint and the rating, from whichever argument of `feedback` was given."""
        given = [each for each in (answer, complained, rating) if each is not None]
        if len(given) > 1:
            raise ValueError("give one answer: a rating, or whether the user complained")
        value: Any = given[0] if given else None
        if (scale := self.problem.scale) is None:
            if rating is not None:
                raise ValueError("this allocator has no scale of ratings; give True or False")
            if not (np.isscalar(value) and value in (0, 1)):
                raise ValueError(f"complained must be True or False, not {value!r}")
            return bool(value), None
        if complained is not None or isinstance(value, bool) or not isinstance(value, numbers.Real):
            low, high = sorted((scale.worst, scale.best))
            shown = repr(value) if complained is None else f"complained={value!r}"
            raise ValueError(f"this allocator needs a rating from {low} to {high}, not {shown}")
        rating = int(scale.check("rating", floats("rating", value)))
        return scale.is_complaint(rating), rating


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


def _above(floor: Array, levels: Levels | None, site: Site) -> Levels | None:
    """The levels that are left above a floor. A floor between two levels gives the upper one."""
    if (floor > site.caps).any():
        raise ValueError(f"the floor {floor.tolist()} is above the caps {site.caps.tolist()}")
    if levels is None:
        return Levels.of([None] * len(floor), floor) if floor.any() else None
    options = np.where(levels.continuous, np.maximum(levels.prices, floor), levels.prices)
    kept = (options >= floor).all(axis=1) & (options <= site.caps * (1 + 1e-9)).all(axis=1)
    record = levels.to_record() | {"options": options[kept]}
    if levels.availability is not None:
        record["available"] = levels.availability.table[:, kept]
    if not record.get("available", np.atleast_2d(kept)).any(axis=1).all():
        raise ValueError(f"some users have no level from the floor {floor.tolist()} to the caps")
    return Levels.from_record(record)
