"""How much of a measured world's bound is hindsight.

The bound picks cells by the same rows that score them, so it also picks the lucky ones, and is on
average better than the true best. An allocation that is chosen on some rows of each cell and
scored on the others is on average worse than the true best. So the two enclose it.
"""

from typing import NamedTuple

import numpy as np

from cora_gym.logs.truth.boosting import FOLDS
from cora_gym.logs.truth.measured import Cells
from cora_gym.utils.checks import Array
from cora_train.evidence.allocation import allocate
from cora_train.evidence.evidence import Evidence
from cora_train.reports.objective import Objective

_MOST_UNCHECKED = 0.1  # The share of users whom the bound may send to a cell of one row.


class Optimism(NamedTuple):
    """Two losses at one budget. Their difference is the most that hindsight may add."""

    bound: float
    held_out: float  # of an allocation that was not chosen by the rows that score it
    estimated: bool  # False where cells have one row, so that luck cannot be told from a real gain

    def text(self, objective: Objective) -> str:
        bound, held_out = (objective.text(objective.score(each)) for each in self[:2])
        gap = objective.text((self.held_out - self.bound) * abs(objective.unit))
        if not self.estimated:
            return (
                f"The bound, a {objective.name} of {bound}, picks cells of one row in hindsight, "
                "so its optimism cannot be estimated. It holds if a repeat would give the same "
                f"answer. If not, up to {gap} of it is luck: count on {held_out}, and measure each "
                "cell again."
            )
        return (
            f"The bound, a {objective.name} of {bound}, picks cells in hindsight. Choosing on some "
            f"rows of each cell and scoring on the others gives {held_out}, so up to about {gap} "
            "of it is luck."
        )


def optimism(evidence: Evidence, budget: Array) -> Optimism | None:
    """None for a fitted truth, or if `budget`, (K,), does not pay for every user."""
    if evidence.log.truth != "measured":
        return None
    cells, goal = evidence.cells, evidence.objective.goal
    losses, rows = goal.loss(evidence.log.values(goal)), cells.rows
    weights = rows.sum(axis=1) / rows.sum()

    def choose(table: Array) -> Array | None:
        chances = allocate(np.where(cells.allowed, table, np.inf), weights, cells.prices, budget)
        return None if chances is None else weights[:, None] * chances

    means = cells.means(losses).reshape(rows.shape)
    if (best := choose(means)) is None:
        return None
    scores = []
    for out in _held_out_rows(cells):
        seen = np.where(rows > 1, _means(cells, losses, ~out), means)
        # Where cells are noisy, it is better to go by each choice's mean over all users.
        by_choice = weights @ seen / np.maximum(weights @ (rows > 0), 1e-300)
        tables = np.where(rows > 1, seen, by_choice), by_choice
        scores.append([np.sum(choose(each) * _means(cells, losses, out)) for each in tables])
    bound, held_out = float(np.sum(best * means)), float(np.mean(scores, axis=0).min())
    return Optimism(bound, max(held_out, bound), bool(best[rows == 1].sum() <= _MOST_UNCHECKED))


def _held_out_rows(cells: Cells) -> list[Array]:
    """For each fold, (n,) flags of a fifth of each cell's rows, and of at least one."""
    rows, cell = cells.rows.ravel(), cells.of_row
    order = np.lexsort((np.random.default_rng(0).random(len(cell)), cell))
    place = np.argsort(order) - (np.cumsum(rows) - rows)[cell]
    return [(place - fold) % np.minimum(rows[cell], FOLDS) == 0 for fold in range(FOLDS)]


def _means(cells: Cells, losses: Array, chosen: Array) -> Array:
    """(U, C): each cell's mean over the chosen rows."""
    means = cells.means(losses * chosen) / np.maximum(cells.means(1.0 * chosen), 1e-300)
    return np.asarray(means.reshape(cells.rows.shape))
