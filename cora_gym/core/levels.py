"""The amounts that a user can be given, where resources come in tiers or have a floor."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cora_gym.core import level_kernel
from cora_gym.core.menu import MOST_CHOICES, ROUNDING, Availability, ListedMenu, by_size
from cora_gym.utils.checks import Array, floats

_WORTH_A_KERNEL, _FEW_LEVELS = 1000, 16  # Users in a batch; and the kernel tries every level.


class Levels(ListedMenu):
    """Reads as a sequence: for each resource its levels, ascending, or None for any amount.

    Its `prices` are the combinations of levels, least first. In those, a resource with no levels is
    at its floor.
    """

    def __init__(
        self,
        amounts: tuple[Array | None, ...],
        prices: Array,
        availability: Availability | None = None,
    ) -> None:
        super().__init__(prices, availability)
        self.amounts = amounts
        self._continuous = np.array([each is None for each in amounts])
        self._is_a_short_grid = (
            availability is None
            and len(amounts) == 1
            and amounts[0] is not None
            and len(prices) <= _FEW_LEVELS
        )

    @classmethod
    def of(cls, amounts: Sequence[Array | None], floor: Array) -> "Levels":
        """Every combination of these levels, for every user."""
        axes = [
            [least] if each is None else np.union1d(each, least)
            for each, least in zip(amounts, floor, strict=True)
        ]
        if (count := math.prod(map(len, axes))) > MOST_CHOICES:
            raise ValueError(
                f"the levels have {count:,} combinations, but the limit is {MOST_CHOICES:,}; give "
                "fewer, or none for a resource with fine steps"
            )
        own = (None if each is None else np.array(a) for each, a in zip(amounts, axes, strict=True))
        prices = np.array(list(itertools.product(*axes)), float)
        return cls(tuple(own), prices[by_size(prices)])

    def __len__(self) -> int:
        return len(self.amounts)

    def __iter__(self) -> Iterator[Array | None]:
        return iter(self.amounts)

    def __getitem__(self, resource: int) -> Array | None:
        return self.amounts[resource]

    def __repr__(self) -> str:
        return repr([None if each is None else each.tolist() for each in self])

    @property
    def options(self) -> Array:
        """Another name of `prices`."""
        return self.prices

    @property
    def continuous(self) -> Array:
        return self._continuous

    @property
    def top(self) -> Array:
        return np.array([np.inf if each is None else each[-1] for each in self])

    def highest(self, features: Array, caps: Array) -> Array:
        return np.where(~self.continuous & (caps >= 0), self._round(caps * (1 + 1e-9), 0.0), caps)

    def round_down(self, features: Array, allocation: Array, *, exact: bool = False) -> Array:
        """What users get for `allocation`, (..., K): their largest choice within it."""
        rounded = self._round(allocation, 0.0 if exact else ROUNDING)
        if self.availability is None:
            return rounded
        return np.asarray(self.prices[self.largest_within(features, rounded)])

    def largest_within(self, features: Array, allocation: Array) -> Array:
        """The index of each user's largest choice within `allocation`."""
        return np.asarray(-1 - self.within(features, allocation)[..., ::-1].argmax(axis=-1))

    def grant(self, features: Array, present: Array, asked: Array, room: Array) -> Array:
        """Amounts are rounded down to levels, and then cut. A floor is never cut."""
        if present.size >= _WORTH_A_KERNEL and present.ndim == 2 and self._is_a_short_grid:
            return self._grant_compiled(present, asked, room)
        here, places = present[..., None], present.shape[-1]
        whole = self.round_down(features, asked) * here
        if not (over := whole.sum(axis=-2) > room).any():
            return np.asarray(whole)
        lowest = self.cheapest(features) * here
        extra = np.maximum(whole - lowest, 0)
        spare, wanted = np.maximum(room - lowest.sum(axis=-2), 0), extra.sum(axis=-2)
        cut = lowest + extra * (spare / np.where(wanted > 0, wanted, 1))[..., None, :]
        granted = self.round_down(features, np.where(over[..., None, :], cut, whole), exact=True)
        granted = granted * here
        if places > 1:  # Rounding has left some over, so some users can have their level back.
            for s in range(places):
                total = granted.sum(axis=-2) + whole[..., s, :] - granted[..., s, :]
                fits = (total <= room).all(axis=-1, keepdims=True)
                granted[..., s, :] = np.where(fits, whole[..., s, :], granted[..., s, :])
        return np.asarray(granted)

    def equal_share(
        self, features: Array, caps: Array, present: Array, share: Array, room: Array, turn: int
    ) -> Array:
        """Of the two levels beside the share, the upper one as far as the savings allow."""
        equal, here, slack = np.minimum(share, caps), present[..., None], ROUNDING * caps
        lower, upper = self.round_down(features, equal) * here, self._next_up(features, equal)
        steps = np.where(upper <= caps + slack, upper - lower, 0.0) * here
        fits = steps.cumsum(axis=1) <= (room - lower.sum(axis=1))[:, None] + slack
        return np.where(fits, np.minimum(upper, caps), equal)

    def draw(self, features: Array, caps: Array, room: Array, draws: Array) -> tuple[Array, float]:
        levels = self.prices[self.within(features, caps)]
        widths = np.where(self.continuous, np.maximum(caps - levels[0], 0), 0.0)
        amounts, density = super().draw(features, widths, room, draws)
        return levels[int(draws[0] * len(levels))] + amounts, density / len(levels)

    def to_record(self) -> dict[str, Any]:
        return {"tiered": ~self.continuous, "options": self.prices} | super().to_record()

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Levels":
        pairs = zip(record["options"].T, record["tiered"], strict=True)
        amounts = tuple(np.unique(column) if tiered else None for column, tiered in pairs)
        return cls(amounts, record["options"], Availability.from_record(record))

    def _grant_compiled(self, present: Array, asked: Array, room: Array) -> Array:
        levels, granted = self.prices[:, 0], np.empty(present.shape)
        edges = levels[0], *_edges(levels, ROUNDING)
        asked, room = asked.reshape(present.shape), np.full((len(present), 1), room).ravel()
        level_kernel.grant(
            tuple(levels), edges, np.ascontiguousarray(present), asked, room, granted
        )
        return granted[..., None]

    def _next_up(self, features: Array, allocation: Array) -> Array:
        """For each resource, the user's lowest level of at least `allocation`, or else that."""
        enough = self.prices >= allocation[..., None, :] * (1 - 1e-9)
        enough &= self.available(features)[..., None] & ~self.continuous
        found = np.where(enough, self.prices, np.inf).min(axis=-2)
        return np.where(np.isfinite(found), found, allocation)

    def _tolerant(self, limits: Array) -> Array:
        return self._round(limits, ROUNDING)

    def _short(self, floor: float) -> str:
        return (
            f"but the lowest levels alone take {floor:.10g}; here a budget is the mean total "
            "level, and not a top-up"
        )

    def _round(self, allocation: Array, tolerance: float) -> Array:
        rounded = np.maximum(allocation, self.prices[0])
        for k, levels in enumerate(self):
            if levels is not None:
                passed = _edges(levels, tolerance).searchsorted(allocation[..., k], "right")
                rounded[..., k] = levels[passed]
        return np.asarray(rounded)


def _edges(levels: Array, tolerance: float) -> Array:
    """The least amount that gets each level after the lowest."""
    slack = np.minimum(tolerance * levels[-1], (levels[1:] - levels[:-1]) / 2)
    return np.asarray(levels[1:] - slack)


def parse_levels(given: Any, resources: int) -> Levels | None:
    """From a user's list or None for each resource. Giving nothing is always allowed."""
    if given is None or (isinstance(given, Levels) and len(given) == resources):
        return given
    entries = list(given) if isinstance(given, Sequence | np.ndarray | Levels) else []
    if resources == 1 and entries and all(map(np.isscalar, entries)):
        entries = [entries]
    if len(entries) != resources or isinstance(given, str):
        raise ValueError(
            f"levels needs a list or None for each of the {resources} resource(s), not {given!r}"
        )
    amounts = [None if each is None else floats("levels", each) for each in entries]
    for each, entry in zip(amounts, entries, strict=True):
        if each is not None and not (
            each.ndim == 1 and each.size and (np.isfinite(each) & (each >= 0)).all()
        ):
            raise ValueError(
                f"a resource's levels must be a list of finite amounts that are not negative, "
                f"not {entry!r}"
            )
    return Levels.of(amounts, np.zeros(resources)) if any(a is not None for a in amounts) else None
