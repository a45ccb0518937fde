"""Who gets what, as a few rules: a shallow tree groups the users, and each group gets a mix.

The tree is a regression tree on what users lose by each offer, so it groups users who gain alike.
A linear program then decides what each group gets. The rules are scored by cross-fitting: each
fifth of the users gets rules that were fitted to the rest, and overspending counts against them.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from cora_agents.planning.cutting_planes import best_prices
from cora_gym.utils.checks import Array
from cora_train.evidence.allocation import Mix
from cora_train.planning.offers import Offers, Totals
from cora_train.planning.traits import Trait

FOLDS = 5
_SIZES = 2, 3, 4, 6, 8  # Leaves.
_ENOUGH = 0.9  # Of the gain of the best of these trees. The smallest that has this much is taken.
_SMALLEST_LEAF = 0.05  # As a share of the users.
_PRICE_MULTIPLES, _MOST_OUTPUTS = (0.5, 1.0, 2.0), 32
_ORDERS = 3  # In which the categories of a trait are lined up.

Conditions = list[Array]  # For each trait, which of its bins are allowed.


class Rule(NamedTuple):
    who: str
    users: float  # their share
    shares: Array  # (C,), of the offers that they get


class HeldOut(NamedTuple):
    """How rules do for the rows that they were not fitted to."""

    shares: Array  # (n, C), of the offers that each row gets
    losses: Array  # (n,)
    overspend: float  # what they spend beyond the budget, as a loss at the budget's prices


class Rules:
    """The groups suit one budget. What they get follows any budget, and keeps it."""

    def __init__(self, offers: Offers, traits: list[Trait], budget: Array) -> None:
        self._offers, self._traits, self._budget = offers, traits, budget
        self._targets = _regrets(offers, budget)
        self._leaves = self._fit(offers.weights)
        group = self._group(self._leaves)
        offers.refine(budget, group)
        self._totals = offers.totals(group)
        self._folds = [(np.arange(len(offers.of_row)), group, self._totals)]
        if offers.varied:
            fold = (
                np.random.default_rng(0).permutation(offers.units.max() + 1)[offers.units] % FOLDS
            )
            self._folds = [self._without(fold == each) for each in range(FOLDS)]

    def _without(self, out: Array) -> tuple[Array, Array, Totals]:
        """The rows that are flagged, (n,), and the groups and their totals by the other rows."""
        offers = self._offers
        weights = np.bincount(offers.of_row[~out], minlength=len(offers.weights)) / (~out).sum()
        group = self._group(self._fit(weights))
        return np.flatnonzero(out), group, offers.totals(group, weights)

    def within(self, budget: Array) -> Mix:
        return self._totals.best_within(budget)

    def held_out(self, budget: Array) -> HeldOut:
        """Cross-fitted: each fold gets the rules that were fitted to the others.

        Where users are of a few kinds, there are no others, and nothing is held out.
        """
        offers, mix = self._offers, self.within(budget)
        count = len(offers.of_row)
        shares = np.zeros((count, mix.shares.shape[1]), np.float32)
        losses, spend = np.zeros(count), np.zeros(len(budget))
        for rows, group, totals in self._folds:
            own, users = totals.best_within(budget).shares, offers.of_row[rows]
            for offer in np.flatnonzero(own.any(axis=0)):
                shares[rows, offer] = share = own[group[users], offer]
                losses[rows] += share * offers.losses[users, offer]
                spend += share @ offers.spends[users, offer] / count
        return HeldOut(shares, losses, float(mix.prices @ np.maximum(spend - budget, 0)))

    def table(self, budget: Array) -> list[Rule]:
        """Each user meets exactly one of these."""
        rules = list(zip(self._leaves, self.within(budget).shares, strict=True))
        while merged := self._merge_two(rules):
            rules = merged
        return [
            Rule(self._words(leaf), float(self._offers.weights @ self._meets(leaf)), shares)
            for leaf, shares in rules
        ]

    def _fit(self, weights: Array) -> list[Conditions]:
        """The leaves of the smallest tree that does about as well as any, for these users."""
        columns = [
            (t, order)
            for t, trait in enumerate(self._traits)
            for order in self._orders(trait, weights)
        ]
        inputs = np.column_stack([order[self._traits[t].bins] for t, order in columns])
        trees, losses = [], []
        for size in _SIZES:
            tree = DecisionTreeRegressor(
                max_leaf_nodes=size, min_weight_fraction_leaf=_SMALLEST_LEAF, random_state=0
            ).fit(inputs, self._targets, sample_weight=weights)
            everyone = [np.ones(trait.size, bool) for trait in self._traits]
            trees.append(_leaves(tree, columns, everyone))
            totals = self._offers.totals(self._group(trees[-1]), weights)
            losses.append(totals.best_within(self._budget).loss)
        gains = self._offers.totals(weights=weights).best_within(self._budget).loss - np.array(
            losses
        )
        return trees[int(np.argmax(gains >= _ENOUGH * gains.max()))]

    def _orders(self, trait: Trait, weights: Array) -> Array:
        """Each bin's place in one or more orders, along which a tree can split.

        Categories are sorted by the principal components of their mean targets, so that one split
        can part several from the rest (Coppersmith, Hong and Hosking, 1999).
        """
        if trait.ordered:
            return np.arange(trait.size)[None]
        members = (trait.bins == np.arange(trait.size)[:, None]) * weights
        sizes = np.maximum(members.sum(axis=1, keepdims=True), 1e-12)
        means = members @ (self._targets - weights @ self._targets) / sizes
        axes = np.linalg.svd(means * np.sqrt(sizes), full_matrices=False)[2][:_ORDERS]
        return np.asarray((axes @ means.T).argsort(axis=1).argsort(axis=1))

    def _meets(self, leaf: Conditions) -> Array:
        each = [allowed[trait.bins] for trait, allowed in zip(self._traits, leaf, strict=True)]
        return np.asarray(np.all(each, axis=0))

    def _group(self, leaves: list[Conditions]) -> Array:
        return np.asarray(np.argmax([self._meets(leaf) for leaf in leaves], axis=0))

    def _words(self, leaf: Conditions) -> str:
        pairs = zip(self._traits, leaf, strict=True)
        return " and ".join(t.condition(bins) for t, bins in pairs if not bins.all()) or "everyone"

    def _merge_two(
        self, rules: list[tuple[Conditions, Array]]
    ) -> list[tuple[Conditions, Array]] | None:
        """With one rule in place of two that give the same, if one condition can say it."""
        for (i, (a, shares)), (j, (b, others)) in combinations(enumerate(rules), 2):
            differing = [t for t in range(len(a)) if (a[t] != b[t]).any()]
            if len(differing) == 1 and np.allclose(shares, others):
                both = [x | y for x, y in zip(a, b, strict=True)]
                gap = (np.diff(np.flatnonzero(both[differing[0]])) > 1).any()
                if not (gap and self._traits[differing[0]].ordered):
                    return [*rules[:i], (both, shares), *rules[i + 1 : j], *rules[j + 1 :]]
        return None


def _regrets(offers: Offers, budget: Array) -> Array:
    """The tree's targets, (U, m): what users lose by each offer that suits many, with its price.

    Users who are alike in these can share a rule.
    """
    everyone = np.arange(len(offers.weights))

    def best(prices: Array) -> Array:
        return np.asarray((offers.losses + offers.spends @ prices).argmin(axis=1))

    def response(prices: Array) -> tuple[float, Array]:
        taken = everyone, best(prices)
        return float(offers.weights @ offers.losses[taken]), offers.weights @ offers.spends[taken]

    # At higher prices, the spare budget would be worth more than all that there is to gain.
    least, most = offers.weights @ offers.spends[:, 0], offers.spends.max(axis=(0, 1))
    spare = np.maximum(budget - least, 1e-4 * np.where(most > 0, most, 1))
    ceiling = offers.weights @ np.ptp(offers.losses, axis=1) / spare
    prices = np.maximum(best_prices(response, budget, ceiling)[0], 1e-4 * ceiling)
    taken = np.concatenate([best(each * prices) for each in _PRICE_MULTIPLES])
    shares = np.bincount(taken, np.tile(offers.weights, len(_PRICE_MULTIPLES)))
    used = np.argsort(-shares, kind="stable")[: min(np.count_nonzero(shares), _MOST_OUTPUTS)]
    costs = offers.losses[:, used] + offers.spends[:, used] @ prices
    regrets = (costs - costs.min(axis=1, keepdims=True)) * np.sqrt(shares[used])
    return np.asarray(regrets / (regrets.std() or 1))


def _leaves(
    tree: DecisionTreeRegressor, columns: list[tuple[int, Array]], above: Conditions, node: int = 0
) -> list[Conditions]:
    nodes = tree.tree_
    if nodes.children_left[node] < 0:
        return [above]
    t, order = columns[nodes.feature[node]]
    left, leaves = order <= nodes.threshold[node], []
    for child, side in (nodes.children_left[node], left), (nodes.children_right[node], ~left):
        leaves += _leaves(tree, columns, [*above[:t], above[t] & side, *above[t + 1 :]], child)
    return leaves
