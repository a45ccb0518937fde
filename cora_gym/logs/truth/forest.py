"""Boosted trees as plain arrays, and a fast way to evaluate them.

A leaf is a box. For each feature and each interval between its thresholds, a table holds one bit
for every leaf whose box covers the interval. The AND of a point's D rows of that table leaves one
bit in each tree, so all trees are evaluated together, with vector instructions and no branch.
The bit vectors are those of the QuickScorer algorithm.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cora_gym.utils.checks import Array
from cora_gym.utils.jit import kernel

MAX_LEAVES = 16
_ALL = 2**MAX_LEAVES - 1
_MODULUS = 19  # The powers of two up to 2^17 all differ modulo 19, so a remainder names a bit.


class Trees(NamedTuple):
    """T trees, each padded to M nodes. Node 0 is the root, and a leaf has `left` 0."""

    baseline: Array  # (), the log-odds that the leaves add to
    feature: Array  # (T, M)
    threshold: Array  # (T, M); a value up to this goes left
    left: Array  # (T, M)
    right: Array  # (T, M)
    value: Array  # (T, M)

    @classmethod
    def empty(cls, baseline: float, count: int) -> "Trees":
        kinds = np.int32, np.float64, np.int32, np.int32, np.float64
        return cls(np.array(baseline), *(np.zeros((count, 2 * MAX_LEAVES - 1), k) for k in kinds))

    def first(self, count: int) -> "Trees":
        return Trees(self.baseline, *(part[:count] for part in self[1:]))


class Forest:
    """The probability of a complaint, as a function of (..., D) features.

    Trees jump halfway between two values of the log, so half a step of a resource would buy the
    gain of a whole one. For each feature in `logged`, which holds its sorted values in the log, the
    probability therefore runs straight from the one value to the next.
    """

    def __init__(self, trees: Trees, size: int, logged: Mapping[int, Array] | None = None) -> None:
        self.size, self._baseline = size, float(trees.baseline)
        trees, ramps = trees._replace(threshold=trees.threshold.copy()), []
        for d in range(size):
            splits = (trees.left > 0) & (trees.feature == d)
            feet = trees.threshold[splits]
            tops = np.nextafter(feet, np.inf)
            if logged and d in logged:
                above = np.searchsorted(logged[d], feet, "right")
                feet, tops = logged[d][above - 1], logged[d][above]
                trees.threshold[splits] = feet
            # A feature has one interval more than it has thresholds; the last one never ends.
            ramps.append([np.append(np.unique(ends), np.inf) for ends in (feet, tops)])
        self._feet, self._tops = np.concatenate(ramps, axis=1)
        self._starts = np.cumsum([0] + [len(feet) for feet, _ in ramps])
        self._masks = np.full((len(self._feet), len(trees.left)), _ALL, np.uint16)
        self._values = np.zeros((len(trees.left), _MODULUS))
        for t in range(len(trees.left)):
            self._masks[:, t] &= self._enter(trees, t, 0, 1)[0]

    def _enter(self, trees: Trees, t: int, node: int, bit: int) -> tuple[int, int]:
        """Add a subtree whose first leaf gets `bit`. Returns its leaves' bits and the next bit."""
        if not trees.left[t, node]:
            self._values[t, bit % _MODULUS] = trees.value[t, node]
            return bit, 2 * bit
        left, bit = self._enter(trees, t, trees.left[t, node], bit)
        right, bit = self._enter(trees, t, trees.right[t, node], bit)
        start, end = self._starts[trees.feature[t, node] :][:2]
        cut = start + 1 + np.searchsorted(self._feet[start:end], trees.threshold[t, node])
        self._masks[start:cut, t] &= ~np.uint16(right)
        self._masks[cut:end, t] &= ~np.uint16(left)
        return left | right, bit

    def __call__(self, features: Any) -> Array:
        points = np.ascontiguousarray(features, np.float64)
        if points.shape[-1] != self.size:
            raise ValueError(f"features has shape {points.shape}, but must be (..., {self.size})")
        chances = np.empty(points.size // self.size)
        tables = self._feet, self._tops, self._starts, self._masks, self._values
        _evaluate(points.reshape(-1, self.size), *tables, self._baseline, chances)
        return chances.reshape(np.shape(features)[:-1])


@kernel
def _evaluate(
    points: Array,
    feet: Array,
    tops: Array,
    starts: Array,
    masks: Array,
    values: Array,
    baseline: float,
    chances: Array,
) -> None:
    size, leaves = points.shape[1], np.empty(len(values), np.uint16)
    rows, climbed = np.empty(size, np.int64), np.empty(size)
    for i in range(len(points)):
        for d in range(size):
            x, row, span = points[i, d], starts[d], starts[d + 1] - starts[d]
            while span > 1:
                half = span >> 1
                row += half * (tops[row + half - 1] <= x)
                span -= half
            rows[d] = row
            climbed[d] = (x - feet[row]) / (tops[row] - feet[row]) if x > feet[row] else 0.0
        # On m ramps, a point is a mix of m + 1 corners (Kuhn's simplex), which keeps G monotone.
        chance, done = 0.0, 0.0
        while done < 1:
            upto = 1.0
            leaves[:] = _ALL
            for d in range(size):
                row = rows[d]
                if climbed[d] > done:
                    row, upto = row + 1, min(upto, climbed[d])
                for t in range(len(leaves)):
                    leaves[t] &= masks[row, t]
            for t in range(len(leaves)):
                leaves[t] %= np.uint16(_MODULUS)
            total = baseline
            for t in range(len(leaves)):
                total += values[t, leaves[t]]
            chance += (upto - done) / (1 + np.exp(-total))
            done = upto
        chances[i] = min(chance, 1.0)
