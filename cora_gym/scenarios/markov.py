"""Finite Markov chains, from which the worlds of users who stay are built."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array, whole

CELLS = 4096  # Probabilities are multiples of one in so many, so that a draw is one look-up.
MOST_USERS = 10_000


@dataclass(frozen=True, eq=False)
class Chain:
    """Its states are numbered from 0. Row i of `chances` holds those of the states after i."""

    chances: Array

    def __post_init__(self) -> None:
        _ = self.table, self.settled  # Now, so that playing does not change a scenario's hash.

    @classmethod
    def autoregressive(cls, states: int, correlation: float) -> "Chain":
        """A Gaussian AR(1) process, cut into equally likely intervals."""
        from scipy.special import ndtr, ndtri

        within = ndtri((np.arange(states * 64) + 0.5) / (states * 64))
        edges = ndtri(np.arange(states + 1) / states)
        below = ndtr((edges - correlation * within[:, None]) / np.sqrt(1 - correlation**2))
        return cls(np.diff(below).reshape(states, -1, states).mean(axis=1))

    def step(self, states: Array, noise: Array) -> Array:
        """The next states, for noise from U[0, 1)."""
        return self.table.take(states * CELLS + (noise * CELLS).astype(np.intp))

    def stationary(self, rng: np.random.Generator, n: int) -> Array:
        return self.settled.take(rng.integers(CELLS, size=n))

    @cached_property
    def table(self) -> Array:
        """The next state, for each state and then each cell of the noise."""
        return np.concatenate([_inverted(row) for row in self.chances])

    @cached_property
    def settled(self) -> Array:
        """The state for each cell, in the long run."""
        lazy = (self.chances + np.eye(len(self.chances))) / 2  # It has no period.
        return _inverted(np.linalg.matrix_power(lazy, 2**12).mean(axis=0))


def _inverted(chances: Array) -> Array:
    """The state for each cell of [0, 1)."""
    return np.searchsorted(chances.cumsum() / chances.sum(), (np.arange(CELLS) + 0.5) / CELLS)


def checked(users: Any, load: Any, highest: float) -> tuple[int, float]:
    """The keywords that these worlds share."""
    if (
        isinstance(load, bool)
        or not isinstance(load, numbers.Real)
        or not 0 < float(load) <= highest
    ):
        raise ValueError(f"load must be a number above 0 and at most {highest:g}, not {load!r}")
    return whole("users", users, 1, MOST_USERS), float(load)
