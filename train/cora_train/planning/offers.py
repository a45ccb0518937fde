"""What each choice costs and achieves for a sample of users, and the best mixes of choices.

An offer is a choice that is made without a look at the user's own limits. A user who cannot get it
gets what the menu grants in its place. Losses are those of the objective, so lower is better.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from cora_gym import Problem, Scenario
from cora_gym.core.menu import by_size
from cora_gym.core.sampling import draw_users, expected, serve, users_with
from cora_gym.utils.checks import Array
from cora_train.evidence.allocation import Mix, best_mix
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.given import two_valued
from cora_train.reports.objective import Objective

_MOST_AMOUNTS, _MOST_COMBINATIONS = 48, 256  # Of one continuous resource, and of all resources.
_MOST_POINTS, _USERS = 1_000_000, (200, 16_000)
_SERVED = 4000
_MANY_VALUES, _MANY_KINDS = 15, 100
_STEPS = 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64  # Of the search around an amount, as its shares.


class Totals(NamedTuple):
    """What each group adds to the mean loss and spend, if all its users get one offer."""

    losses: Array  # (G, C)
    spends: Array  # (G, C, K)

    def best_within(self, budget: Array) -> Mix:
        # In a sample, even the cheapest offer can cost a little more than the least budget.
        budget = np.maximum(budget, self.spends[:, 0].sum(axis=0))
        if (mix := best_mix(self.losses, self.spends, budget)) is None:
            raise RuntimeError(f"found no best mix for the budget {budget}")
        return mix


class Offers:
    """For a world in which users come one at a time and leave.

    The sample has n rows, which are U different users.

    Attributes:
        features: (U, D).
        of_row: (n,), which of them each row is.
        units: (n,), the same number for rows that are not independent, such as one person's.
        weights: (U,), each user's share of the rows.
        varied: False if users are of a few kinds, so that new ones are of the same.
        exact: False if the rows are a sample whose error no interval of the log's covers.
        choices: (C, W), the offers. The first is the cheapest.
        losses: (U, C).
        spends: (U, C, K).
    """

    def __init__(
        self,
        world: Scenario,
        problem: Problem,
        objective: Objective,
        evidence: Evidence | None,
        budget: Array,
    ) -> None:
        """Amounts of any size are tried most closely from about `budget` upward."""
        self._world, self.menu, self._objective = world, problem.menu, objective
        continuous, listed = self.menu.continuous, self.menu.listed
        listed = np.zeros((1, len(budget))) if listed is None else listed
        self._any_amount = continuous & ~two_valued(evidence.log) if evidence else continuous
        steps = int((_MOST_COMBINATIONS / len(listed)) ** (1 / max(continuous.sum(), 1)))
        steps = int(np.clip(steps, 2, _MOST_AMOUNTS))
        most = int(np.clip(_MOST_POINTS // (len(listed) * steps ** continuous.sum()), *_USERS))
        if evidence is None:
            self._progress = np.arange(most) / most
            self._users = draw_users(world, np.random.default_rng(0), most, self._progress)
            self.of_row = self.units = np.arange(most)
            self.varied, self.exact = True, False
        else:
            self._take_rows(evidence, most)
        self.features, self._caps = self._users.features, self._users.caps.clip(0, problem.slot_cap)
        self.weights = np.bincount(self.of_row) / len(self.of_row)
        self.choices, self.losses = listed[:0], np.empty((len(self.features), 0))
        self.spends = np.empty((*self.losses.shape, len(budget)))
        axes = []
        for k in np.flatnonzero(continuous).tolist():
            ends = listed[:, k].min(), self._caps[:, k].max()
            axes.append(_amounts(*ends, budget[k], steps, _logged(evidence, k)))
        grid = listed.repeat(np.prod([len(axis) for axis in axes], dtype=int), axis=0)
        grid[:, np.flatnonzero(continuous)] = list(product(*axes)) * len(listed)
        self._add(grid[by_size(self.menu.price(grid))])

    def _take_rows(self, evidence: Evidence, most: int) -> None:
        rows, units = np.where(evidence.log.unset, evidence.folds.features, 0.0), evidence.users
        if len(np.unique(rows, axis=0)) > most:
            kept = np.random.default_rng(0).permutation(len(rows))[:most]
            rows, units = rows[kept], units[kept]
        features, of_row = np.unique(rows, axis=0, return_inverse=True)
        self.varied = _are_varied(features[:, evidence.log.unset])
        self.of_row, self.exact = of_row.ravel(), len(rows) == len(evidence.log.features)
        if self.varied and evidence.log.truth == "measured":
            units, counts = self.of_row, evidence.cells.rows[evidence.cells.rows > 0]
            # Cells of one row show no noise, so the differences between users stand in for it.
            self.exact &= bool(np.median(counts) > 1)
        self.units = np.unique(units, return_inverse=True)[1]
        self._users = users_with(self._world, features, None)
        self._progress = np.zeros(len(features))

    def totals(self, group: Array | None = None, weights: Array | None = None) -> Totals:
        """For users in these groups, (U,), and with these shares, (U,). By default all in one."""
        group = np.zeros(len(self.weights), int) if group is None else group
        weights = self.weights if weights is None else weights
        members = (group == np.arange(group.max() + 1)[:, None]) * weights
        return Totals(members @ self.losses, np.tensordot(members, self.spends, 1))

    def add_equal_shares(self, budgets: Array) -> None:
        """Where any amount can be given, each of these budgets, (B, K), is an offer too."""
        if self._any_amount.all():
            self._add(budgets)

    def refine(self, budget: Array, group: Array | None = None) -> None:
        """Add amounts ever closer to those of the best mix for these groups: a pattern search."""
        axes = np.eye(self.choices.shape[1])[np.flatnonzero(self._any_amount)]
        for step in _STEPS if len(axes) else ():
            used = self.totals(group).best_within(budget).shares.any(axis=0)
            moves = step * np.vstack([axes, -axes])
            near = self.choices[used][:, None] * (1 + moves)
            near = np.where(moves, _rounded(near, 3), near).reshape(-1, axes.shape[1])
            self._add(near.clip(self.choices[0], self._caps.max(axis=0)))

    def sample(self, shares: Array) -> tuple[Array, Array]:
        """The features afterwards, (m, D), and the amounts, (m, K), of a sample of the rows.

        Each draws an offer by its `shares`, (n, C), or (1, C) for all.
        """
        rng = np.random.default_rng(0)
        rows = np.resize(rng.permutation(len(self.of_row)), max(_SERVED, len(self.of_row)))
        passed = shares[rows % len(shares)].cumsum(axis=1)
        offers = (passed > rng.random((len(rows), 1)) * passed[:, -1:]).argmax(axis=1)
        return self._serve(self.of_row[rows], self.choices[offers])

    def _serve(self, users: Array, choices: Array) -> tuple[Array, Array]:
        menu, features, caps = self.menu, self.features[users], self._caps[users]
        present, room = np.ones((len(users), 1), bool), menu.with_slack(caps, 1e-9 * caps)
        granted = menu.grant(features[:, None], present, choices[:, None], room)[:, 0]
        own = self._users.coefficients[users % len(self._users.coefficients)]
        return serve(self._world, features, own, granted), menu.price(granted)

    def _add(self, choices: Array) -> None:
        known, everyone = set(map(tuple, self.choices)), np.arange(len(self.features))
        new = [each for each in dict.fromkeys(map(tuple, choices)) if each not in known]
        losses, spends = [self.losses], [self.spends]
        for choice in new:
            points, amounts = self._serve(everyone, np.tile(choice, (len(everyone), 1)))
            means = expected(self._world, self._objective.goal, points, self._progress)
            losses.append(self._objective.loss(means)[:, None])
            spends.append(amounts[:, None])
        self.choices = np.vstack([self.choices, *new])
        self.losses, self.spends = np.hstack(losses), np.hstack(spends)


def _are_varied(users: Array) -> bool:
    """Whether a feature has many values, or these users, (U, D), have many combinations of them."""
    if len(users) >= max(_MANY_KINDS, 2 * users.shape[1]):  # One text column makes U = D.
        return True
    return any(len(np.unique(column)) >= _MANY_VALUES for column in users.T)


def _logged(evidence: Evidence | None, k: int) -> Array:
    """The levels in the log, if resource k sets one."""
    if evidence is None or (column := evidence.log.sets[k]) is None:
        return np.zeros(0)
    return np.unique(evidence.folds.features[:, column])


def _amounts(low: float, high: float, budget: float, steps: int, logged: Array) -> Array:
    """The logged levels if they are few. Else even steps, and under a loose cap growing ones."""
    if high <= low:
        return np.array([low])
    inner = logged
    if not 0 < len(logged) <= steps:
        span = high - low
        least = min(budget - low if budget > low else span, span) / 2
        even = np.linspace(0, span, steps // 2 + 1)
        inner = _rounded(low + np.append(even, np.geomspace(least, span, steps // 2)), 2)
    return np.union1d([low, high], inner.clip(low, high))


def _rounded(amounts: Array, digits: int) -> Array:
    """To so many significant digits, since people are to hand them out."""
    return np.reshape([float(f"{x:.{digits}g}") for x in amounts.ravel()], amounts.shape)
