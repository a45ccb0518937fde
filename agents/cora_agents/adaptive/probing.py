"""Now and then giving a little less, to find out whether less would do.

An agent that plays safe moves everyone well past a threshold. No answer then comes from near it,
and the margin would never shrink.
"""

import numpy as np

from cora_agents.planning.slots import Model, Slots
from cora_gym.core import effect
from cora_gym.utils.checks import Array

_PARTS = np.linspace(0, 1, 32)  # The shares of an allocation that are tried.
_GIVEN_UP = 0.15  # The share of a user's predicted gain that is put at stake.


def give_less(model: Model, slots: Slots, allocation: Array, chosen: Array) -> None:
    """In the `chosen` trials, cut each allocation to the least that keeps most of its gain."""
    rows, places = np.nonzero(chosen[:, None] & allocation.any(axis=2))
    if len(rows):
        moves = effect.shift(slots.coefficients[rows, places], allocation[rows, places])
        points = slots.features[rows, places, None] + _PARTS[:, None] * moves[:, None]
        chances = model(points, rows.copy())
        untouched, served = chances[:, :1], chances[:, -1:]
        gain = np.maximum(untouched - served, 0)
        enough = chances <= served + _GIVEN_UP * gain
        allocation[rows, places] *= _PARTS[enough.argmax(axis=1), None]
