"""The fitted truth of a log with a real outcome: two parts, and predictive mean matching.

The yes/no model gives G, and boosted trees, the index, give the mean loss. An answer is a logged
one, so tails are kept: with probability G that of a complaint, and else that of another row. Each
kind lies in pools of rows with a like index. A user draws from those pools, at the same place for
both kinds, that give the index as the mean, or come nearest to it.
"""

from typing import NamedTuple

import numpy as np

from cora_gym.core.outcome import Outcome
from cora_gym.core.truth import Drawn, Truth
from cora_gym.logs.truth.forest import Forest
from cora_gym.logs.truth.pools import Pools
from cora_gym.utils.checks import Array


class Matching(NamedTuple):
    """P pools, and a line of B points along which the mean loss rises. Row 0 is for complaints."""

    values: Array  # (m,), pool after pool, the worst first in each
    sizes: Array  # (P,)
    pools: Array  # (2, B), the pool at each point; 2.25 is pool 2 or, one time in four, pool 3
    losses: Array  # (2, B), the mean loss there

    def mean_loss(self, outcome: Outcome, chances: Array, index: Array) -> Array:
        """From G and the index, (n,) each."""
        return np.asarray(np.clip(index, *self._mixed(chances, [0, -1]).T))

    def pool(self, chances: Array, index: Array, complains: Array) -> Array:
        """(n,), as in `pools`."""
        line, users = self._mixed(chances, slice(None)), np.arange(len(index))
        after = np.clip((line < index[:, None]).sum(axis=1), 1, line.shape[1] - 1)
        low, high = line[users, after - 1], line[users, after]
        share = np.clip((index - low) / np.where(high > low, high - low, 1), 0, 1)
        kind = np.where(complains, 0, 1)
        first, second = self.pools[kind, after - 1], self.pools[kind, after]
        return np.asarray(np.minimum(first + share * (second - first), second))

    def _mixed(self, chances: Array, points: list[int] | slice) -> Array:
        complaints, others = self.losses[:, points]
        return np.asarray(others + chances[:, None] * (complaints - others))


class MatchedOutcomes(Truth):
    def __init__(self, outcome: Outcome, complaint: Forest, index: Forest, link: Matching) -> None:
        self._kind, self._complaint, self._index, self._link = outcome, complaint, index, link
        self._pools = Pools(link.values, link.sizes)

    @property
    def _outcome(self) -> Outcome:
        return self._kind

    def __call__(self, features: Array, **progress: Array) -> Array:
        return self._complaint(features)

    def _means(self, features: Array, **progress: Array) -> Array:
        return self._mean(self._complaint(features), self._index(features))

    def _draw(self, draws: Array, features: Array, **progress: Array) -> Drawn:
        chances, index = self._complaint(features), self._index(features)
        complains, rest = _split(draws, chances)
        between, lower = np.modf(self._link.pool(chances, index, complains))
        upper, rest = _split(rest, between)
        values = self._pools.draw(lower.astype(int) + upper, rest)
        return Drawn(chances, values, self._mean(chances, index))

    def _mean(self, chances: Array, index: Array) -> Array:
        return np.asarray(self._kind.value(self._link.mean_loss(self._kind, chances, index)))


def _split(draws: Array, chances: Array) -> tuple[Array, Array]:
    """Whether each draw is under its chance, and where it lies on its side, from 0 to 1."""
    under = draws < chances
    return under, np.where(under, draws, draws - chances) / np.where(under, chances, 1 - chances)
