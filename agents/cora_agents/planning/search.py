"""The best allocation at given prices, for a complaint model of any shape.

A search gives each user a few candidates, from which `sharing` picks what fits the slot.
"""

from typing import NamedTuple

import numpy as np

from cora_agents.planning import continuous, enumeration
from cora_agents.planning.sharing import choose
from cora_agents.planning.slots import Candidates, Model, Slots
from cora_gym import Problem
from cora_gym.core.menu import ROUNDING
from cora_gym.utils.checks import Array

# A price this small, per mean cap, changes no rate, and stops a free resource from being wasted.
LOWEST_PRICE = 1e-7


class Choice(NamedTuple):
    choices: Array  # (n, S, W)
    surcharge: Array  # (n, K), about the Lagrange multiplier of the capacity
    untouched: Array  # (n,), the expected loss with the cheapest choices
    losses: Array  # (n,), and with these


def search(
    model: Model, slots: Slots, prices: Array, problem: Problem, quick: bool = False
) -> Candidates:
    """Each user's best choices at their slot's `prices`, (n, K).

    A `quick` search finds amounts less finely, which is enough for an estimated model.
    """
    if problem.menu.listed is None:
        return continuous.search(model, slots, prices, problem.goal.bounded, quick)
    return enumeration.search(model, slots, prices, problem)


def respond(
    model: Model,
    slots: Slots,
    prices: Array,
    capacity: Array,
    problem: Problem,
    quick: bool = False,
) -> Choice:
    """The choices of least loss plus price that fit `capacity`, (n, K)."""
    slots = slots.capped(capacity)
    candidates = search(model, slots, prices, problem, quick)
    capacity = problem.menu.with_slack(capacity, ROUNDING * capacity)  # It has been decoded.
    choices, losses, surcharge = choose(*candidates, prices, capacity)
    untouched = np.add.reduce(candidates.losses[:, :, 0], axis=1)
    if slots.caps.shape[1] > 1 and len(full := np.flatnonzero(surcharge.any(axis=1))):
        dearer = prices[full] + surcharge[full]
        leaner = search(
            lambda x, rows: model(x, full[rows]), slots.take(full), dearer, problem, quick
        )
        candidates = Candidates(candidates.losses[full], candidates.choices[full]).join(leaner)
        choices[full], losses[full], surcharge[full] = choose(
            *candidates, prices[full], capacity[full]
        )
    return Choice(choices, surcharge, untouched, losses)
