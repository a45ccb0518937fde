"""What a search takes and gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cora_gym.utils.checks import Array

# (m, P, D) points of m users, and the slot of each user, (m,) -> (m, P) expected losses.
Model = Callable[[Array, Array], Array]
POINTS_AT_ONCE = 40_000


class Slots(NamedTuple):
    features: Array  # (n, S, D)
    coefficients: Array  # (n, S, D, K)
    caps: Array  # (n, S, K)
    present: Array  # (n, S)

    def take(self, rows: Array | slice) -> "Slots":
        return Slots(*(part[rows] for part in self))

    def capped(self, most: Array) -> "Slots":
        """With no user's cap above their slot's `most`, (n, K)."""
        caps = np.minimum(self.caps, most[:, None])
        return Slots(self.features, self.coefficients, caps, self.present)

    def with_amounts(self) -> "Slots":
        """For a non-linear effect: K more features, which a search moves to the amounts themselves.

        A model then gets points (x, r), and applies the effect.
        """
        *lead, size, resources = self.coefficients.shape
        features = np.concatenate([self.features, np.zeros_like(self.caps)], axis=2)
        coefficients = np.tile(np.eye(size + resources, resources, -size), (*lead, 1, 1))
        return self._replace(features=features, coefficients=coefficients)


class Candidates(NamedTuple):
    """C choices for each user. The first is the least that they can get."""

    losses: Array  # (n, S, C)
    choices: Array  # (n, S, C, W), rows of the menu

    def join(self, other: "Candidates") -> "Candidates":
        return Candidates(
            *(np.concatenate([a, b[:, :, 1:]], 2) for a, b in zip(self, other, strict=True))
        )
