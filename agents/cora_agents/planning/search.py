"""The best allocation at given prices, for a complaint model of any shape.

A search gives each user a few candidates, from which `sharing` picks what fits the slot.
"""

from typing import NamedTuple

import numpy as np

from cora_agents.planning import continuous, enumeration
from cora_agents.planning.sharing import choose
from cora_agents.planning.slots import Candidates, Model, Slots
from cora_gym.core.levels import Levels
from cora_gym.utils.checks import Array

# A price this small, per mean cap, changes no rate, and stops a free resource from being wasted.
LOWEST_PRICE = 1e-7


class Choice(NamedTuple):
    allocation: Array  # (n, S, K)
    surcharge: Array  # (n, K), about the Lagrange multiplier of the capacity
    untouched: Array  # (n,), the expected complaints with nothing
    losses: Array  # (n,), and with the allocation


def search(
    model: Model, slots: Slots, prices: Array, levels: Levels | None, quick: bool = False
) -> Candidates:
    """Each user's best options at their slot's `prices`, (n, K).

    A `quick` search finds amounts less finely, which is enough for an estimated model.
    """
    if levels is None:
        return continuous.search(model, slots, prices, quick)
    return enumeration.search(model, slots, prices, levels)


def respond(
    model: Model,
    slots: Slots,
    prices: Array,
    capacity: Array,
    levels: Levels | None,
    quick: bool = False,
) -> Choice:
    """The allocation, (n, S, K), of least complaint plus price that fits `capacity`, (n, K)."""
    slots = slots.capped(capacity)
    candidates = search(model, slots, prices, levels, quick)
    if levels is not None:  # A decoded limit can fall a rounding error short of the level it means.
        capacity = capacity * (1 + 1e-6)
    allocation, losses, surcharge = choose(*candidates, prices, capacity)
    untouched = np.add.reduce(candidates.chances[:, :, 0], axis=1)
    if slots.caps.shape[1] > 1 and len(full := np.flatnonzero(surcharge.any(axis=1))):
        dearer = prices[full] + surcharge[full]
        leaner = search(
            lambda x, rows: model(x, full[rows]), slots.take(full), dearer, levels, quick
        )
        candidates = Candidates(candidates.chances[full], candidates.amounts[full]).join(leaner)
        allocation[full], losses[full], surcharge[full] = choose(
            *candidates, prices[full], capacity[full]
        )
    return Choice(allocation, surcharge, untouched, losses)
