"""The values that each feature of a user who stays can take."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array, floats
from cora_gym.utils.jit import deferred, non_allocating

_INTERVALS = 1024
_ROUNDING = 1e-9  # As a share of a feature's largest value.


class States:
    """Reads as a sequence: for each feature its values, ascending. A state is a combination."""

    def __init__(self, given: Any, size: int) -> None:
        lists = list(given) if isinstance(given, Iterable) else []
        if len(lists) != size:
            raise ValueError(f"states needs a list of values for each of the {size} feature(s)")
        self._values = tuple(_checked(d, each) for d, each in enumerate(lists))
        self._flat = np.concatenate(self._values)
        self._starts = np.cumsum([0, *map(len, self._values)])
        self._tolerances = _ROUNDING * np.array([np.abs(each).max() for each in self._values])
        # For each of a feature's equal intervals, the first value that is not below it.
        self._guesses = np.array(
            [
                x.searchsorted(
                    np.linspace(x[0], x[-1], _INTERVALS + 1) - np.ptp(x) / _INTERVALS / 2
                )
                for x in self._values
            ],
            np.int32,
        )

    def __iter__(self) -> Iterator[Array]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def count(self) -> int:
        return math.prod(map(len, self._values))

    def find(self, source: str, features: Array) -> Array:
        """The position of each of (n, D) features in its list. They are set to the listed values.

        So rounding errors cannot add up over a stay. `source` is who made the features.
        """
        positions = np.empty(features.shape, np.int32)
        if not _find(
            self._flat, self._starts, self._tolerances, self._guesses, features, positions
        ):
            user, d = np.argwhere(positions < 0)[0]
            raise ValueError(
                f"{source} gave {features[user, d]:.10g} for feature {d}, which is not among its "
                f"states; the whole user is {features[user].tolist()}"
            )
        return positions

    def numbers(self, source: str, features: Array) -> Array:
        """A number for each user's state, (n,)."""
        return np.asarray(np.ravel_multi_index(tuple(self.find(source, features).T), self._shape))

    def features(self, numbers: Array) -> Array:
        positions = np.unravel_index(numbers, self._shape)
        return np.column_stack([each[i] for each, i in zip(self._values, positions, strict=True)])

    @property
    def _shape(self) -> tuple[int, ...]:
        return tuple(map(len, self._values))


def _checked(feature: int, given: Any) -> Array:
    values = floats("states", list(given) if isinstance(given, set | range) else given)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"the states of feature {feature} must be a list of finite numbers")
    return np.unique(values)


def _find_in_numpy(
    values: Array,
    starts: Array,
    tolerances: Array,
    guesses: Array,
    features: Array,
    positions: Array,
) -> bool:
    for d, (column, tolerance) in enumerate(zip(features.T, tolerances, strict=True)):
        own = values[starts[d] : starts[d + 1]]
        found = np.minimum(own.searchsorted(column - tolerance), len(own) - 1)
        listed = np.abs(own[found] - column) <= tolerance
        positions[:, d] = np.where(listed, found, -1)
        column[:] = np.where(listed, own[found], column)
    return bool((positions >= 0).all())


@deferred(_find_in_numpy)
@non_allocating
def _find(
    values: Array,
    starts: Array,
    tolerances: Array,
    guesses: Array,
    features: Array,
    positions: Array,
) -> bool:
    """It steps up from a guess. A value that is not listed gets the position -1."""
    valid = True
    for d in range(features.shape[1]):
        own, tolerance, guess = values[starts[d] : starts[d + 1]], tolerances[d], guesses[d]
        lowest, last = own[0], len(own) - 1
        per_unit = _INTERVALS / (own[last] - lowest) if last else 0.0
        for i in range(len(features)):
            x = features[i, d]
            at = guess[np.uint32(min(max((x - lowest) * per_unit, 0.0), _INTERVALS))]
            if own[np.uint32(at)] != x:
                while at < last and own[at] < x - tolerance:
                    at += 1
                if abs(own[at] - x) <= tolerance:
                    features[i, d] = own[at]
                else:
                    at, valid = -1, False
            positions[i, d] = at
    return valid
