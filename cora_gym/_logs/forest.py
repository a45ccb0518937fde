"""Boosted trees as plain arrays, and a fast way to evaluate them.

A leaf is a box. For each feature and each interval between its thresholds, a table holds one bit
for every leaf whose box covers the interval. The AND of a point's D rows of that table leaves one
bit in each tree, so all trees are evaluated together, with vector instructions and no branch.
"""

from typing import Any, NamedTuple

import numpy as np

from cora_gym._checks import Array
from cora_gym._jit import kernel

MAX_LEAVES = 16
_MODULUS = 19  # The powers of two up to 2^17 all differ modulo 19, so a remainder names a bit.


class Trees(NamedTuple):
    """T trees, each padded to M nodes. Node 0 is the root, and a leaf has `left` 0."""

    baseline: Array  # (), the log-odds that the leaves add to
    feature: Array  # (T, M)
    threshold: Array  # (T, M); a value up to this goes left
    left: Array  # (T, M)
    right: Array  # (T, M)
    value: Array  # (T, M)

    def first(self, count: int) -> "Trees":
        return Trees(self.baseline, *(part[:count] for part in self[1:]))


class Forest:
    """The probability of a complaint, as a function of (..., D) features."""

    def __init__(self, trees: Trees, size: int) -> None:
        self.size, self._baseline = size, float(trees.baseline)
        splits = trees.left > 0
        cuts = [np.unique(trees.threshold[splits & (trees.feature == d)]) for d in range(size)]
        # A feature has one interval more than it has thresholds, so each list ends in infinity.
        self._edges = np.concatenate([np.append(each, np.inf) for each in cuts])
        self._starts = np.cumsum([0] + [len(each) + 1 for each in cuts])
        self._masks = np.full((len(self._edges), len(splits)), 2**MAX_LEAVES - 1, np.uint16)
        self._values = np.zeros((len(splits), _MODULUS))
        for t in range(len(splits)):
            self._masks[:, t] &= self._enter(trees, t, 0, 1)[0]

    def _enter(self, trees: Trees, t: int, node: int, bit: int) -> tuple[int, int]:
        """Add a subtree whose first leaf gets `bit`. Returns its leaves' bits and the next bit."""
        if not trees.left[t, node]:
            self._values[t, bit % _MODULUS] = trees.value[t, node]
            return bit, 2 * bit
        left, bit = self._enter(trees, t, trees.left[t, node], bit)
        right, bit = self._enter(trees, t, trees.right[t, node], bit)
        start, end = self._starts[trees.feature[t, node] :][:2]
        cut = start + 1 + np.searchsorted(self._edges[start:end], trees.threshold[t, node])
        self._masks[start:cut, t] &= ~np.uint16(right)
        self._masks[cut:end, t] &= ~np.uint16(left)
        return left | right, bit

    def __call__(self, features: Any) -> Array:
        points = np.ascontiguousarray(features, np.float64)
        if points.shape[-1] != self.size:
            raise ValueError(f"features has shape {points.shape}, but must be (..., {self.size})")
        chances = np.empty(points.size // self.size)
        tables = self._edges, self._starts, self._masks, self._values
        _evaluate(points.reshape(-1, self.size), *tables, self._baseline, chances)
        return chances.reshape(np.shape(features)[:-1])


@kernel
def _evaluate(
    points: Array,
    edges: Array,
    starts: Array,
    masks: Array,
    values: Array,
    baseline: float,
    chances: Array,
) -> None:
    leaves = np.empty(len(values), np.uint16)
    for i in range(len(points)):
        leaves[:] = 2**MAX_LEAVES - 1
        for d in range(points.shape[1]):
            row, span = starts[d], starts[d + 1] - starts[d]
            while span > 1:
                half = span >> 1
                row += half * (edges[np.uint64(row + half - 1)] < points[i, d])
                span -= half
            for t in range(len(leaves)):
                leaves[t] &= masks[row, t]
        for t in range(len(leaves)):
            leaves[t] %= np.uint16(_MODULUS)
        total = baseline
        for t in range(len(leaves)):
            total += values[t, leaves[t]]
        chances[i] = 1 / (1 + np.exp(-total))
