"""The search in a menu that lists its choices: each is tried, so it is exact.

A resource of which any amount can be given is searched as usual, on top of each choice.
"""

import numpy as np

from cora_agents.planning import continuous
from cora_agents.planning.slots import POINTS_AT_ONCE, Candidates, Model, Slots
from cora_gym import Problem
from cora_gym.core import effect
from cora_gym.core.menu import ListedMenu
from cora_gym.utils.checks import Array

# The best choice at each of these multiples of the prices is kept, for a slot that must be shared.
_MULTIPLES = np.array([1.0, 0.5, 2.0, 6.0])


def search(model: Model, slots: Slots, prices: Array, problem: Problem) -> Candidates:
    menu = problem.menu
    assert isinstance(menu, ListedMenu)
    losses = np.zeros((*slots.present.shape, 1 + len(_MULTIPLES)))
    choices = np.zeros((*losses.shape, menu.listed.shape[1]))
    rows, columns = np.nonzero(slots.present)
    at_once = max(POINTS_AT_ONCE // len(menu.listed), 1)
    for start in range(0, len(rows), at_once):
        row, column = rows[start : start + at_once].copy(), columns[start : start + at_once]
        features, coefficients, caps = (part[row, column] for part in slots[:3])
        allowed, cheapest = menu.offer(features, caps)
        # The model may be undefined beyond a user's caps.
        tried = np.where(allowed[..., None], menu.listed, menu.listed[cheapest, None])
        points = menu.place(effect.move_each(features, coefficients, menu.price(tried)), tried)
        if menu.continuous.any():
            # The choices take the place of a slot's users.
            above = Slots(points, *_for_each(menu, coefficients, caps - tried[:, 0]), allowed)
            found, tried = _on_top(model, row, above, tried, prices[row], problem)
            each = found.shape[1] // allowed.shape[1]
            allowed, cheapest = allowed.repeat(each, axis=1), cheapest * each
        else:
            found = model(points, row)
        paid = (menu.price(tried) * prices[row, None]).sum(axis=2)
        costs = np.where(allowed, found, np.inf)[:, None] + _MULTIPLES[:, None] * paid[:, None]
        picks = np.arange(len(row))[:, None], np.column_stack([cheapest, costs.argmin(axis=2)])
        losses[row, column], choices[row, column] = found[picks], tried[picks]
    return Candidates(losses, choices)


def _for_each(menu: ListedMenu, coefficients: Array, caps: Array) -> tuple[Array, Array]:
    """The users' Z and caps of the continuous resources, once for each choice."""

    def repeated(part: Array) -> Array:
        own = part[:, None, ..., menu.continuous]
        return np.ascontiguousarray(own.repeat(len(menu.listed), axis=1))

    return repeated(coefficients), repeated(np.maximum(caps, 0))


def _on_top(
    model: Model, row: Array, above: Slots, tried: Array, prices: Array, problem: Problem
) -> tuple[Array, Array]:
    """The losses, (m, P), and amounts, (m, P, K), of the best additions to each listed choice."""
    free = problem.menu.continuous
    found, extra = continuous.search(
        lambda x, rows: model(x, row[rows]),
        above,
        np.ascontiguousarray(prices[:, free]),
        problem.goal.bounded,
    )
    tried = tried.repeat(found.shape[2], axis=1)
    tried[..., free] += extra.reshape(len(row), -1, extra.shape[-1])
    return found.reshape(len(row), -1), tried
