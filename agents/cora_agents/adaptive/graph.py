"""A computation graph of two operations, and the one kernel that evaluates it.

A search asks the ensemble about a hundred points a user. In NumPy that would take a call for each
layer of each member, and a kernel for each member would take long to compile. So the members write
themselves into a graph, whose nodes are sums of products, or the sigmoids of such sums.
"""

from collections.abc import Iterable

import numpy as np

from cora_gym.utils.checks import Array
from cora_gym.utils.jit import inline, non_allocating

Term = tuple[float, int, int]  # a weight, and the two nodes whose product it multiplies
_SIGMOID = -1  # In place of a term's nodes.
_POINTS_AT_ONCE = 128
_OPERATIONS, _NODES, _MEAN, _VARIANCE = range(4)  # The columns of a layout: two counts, two nodes.
_LARGEST_LOGIT = 24
_SQUARINGS = 6


class Graph:
    """Nodes are numbers. The first are the D standardised features, and the next is `one`."""

    def __init__(self, features: int) -> None:
        self.one, self.nodes = features, features + 1
        self.operations: list[tuple[float, int, int, int]] = []

    def line(self, weights: Iterable[float], nodes: Iterable[int]) -> list[Term]:
        """The terms of a weighted sum."""
        return [(weight, node, self.one) for weight, node in zip(weights, nodes, strict=True)]

    def sum(self, terms: Iterable[Term]) -> int:
        self.operations += [(*term, self.nodes) for term in terms]
        self.nodes += 1
        return self.nodes - 1

    def sigmoid(self, terms: Iterable[Term]) -> int:
        node = self.sum(terms)
        self.operations.append((0.0, _SIGMOID, _SIGMOID, node))
        return node


class Graphs:
    """A graph for each trial, with a node for a mean and one for a variance."""

    def __init__(self, center: Array, spread: Array) -> None:
        trials, features = center.shape
        self._center, self._spread = center, spread
        self._operations = np.zeros((trials, 0, 4), np.float32)
        self._layouts = np.zeros((trials, 4), np.int64)
        self._values = np.zeros((0, _POINTS_AT_ONCE), np.float32)
        empty = Graph(features)
        zero = empty.sum([])
        for n in range(trials):
            self.set(n, empty, zero, zero)

    def set(self, n: int, graph: Graph, mean: int, variance: int) -> None:
        count = len(graph.operations)
        if (more := count - self._operations.shape[1]) > 0:
            self._operations = np.pad(self._operations, [(0, 0), (0, more), (0, 0)])
        if graph.nodes > len(self._values):
            self._values = np.zeros((graph.nodes, _POINTS_AT_ONCE), np.float32)
        self._operations[n, :count] = np.reshape(graph.operations, (-1, 4))
        self._layouts[n] = count, graph.nodes, mean, variance

    def evaluate(self, points: Array, trials: Array, optimism: Array) -> tuple[Array, Array]:
        """The mean, (m, P), and the same less `optimism`, (N,), standard deviations.

        The points, (m, P, D), are those of users in `trials`, (m,).
        """
        found = np.empty((2, *points.shape[:2]))
        tables = self._center, self._spread, self._operations, self._layouts, self._values
        _evaluate(points, trials, optimism, *tables, found)
        return found[0], found[1]


@inline
def _sigmoid(x: np.float32) -> np.float32:
    """To five digits, which is what lets a loop of these vectorise widely.

    exp(-x) is the Taylor series of exp(-x / 64), squared six times.
    """
    f = np.float32
    x = min(max(x, f(-_LARGEST_LOGIT)), f(_LARGEST_LOGIT)) * f(-1 / 2**_SQUARINGS)
    y = f(1) + x * (f(1) + x * (f(1 / 2) + x * (f(1 / 6) + x * (f(1 / 24) + x * f(1 / 120)))))
    for _ in range(_SQUARINGS):
        y *= y
    return f(1) / (f(1) + y)


@non_allocating
def _evaluate(
    points: Array,
    trials: Array,
    optimism: Array,
    center: Array,
    spread: Array,
    operations: Array,
    layouts: Array,
    values: Array,
    found: Array,
) -> None:
    users, count, D = points.shape
    for m in range(users):
        n = trials[m]
        for first in range(0, count, _POINTS_AT_ONCE):
            width = min(count - first, _POINTS_AT_ONCE)
            for d in range(D):
                shift, scale = center[n, d], 1 / spread[n, d]
                for i in range(width):
                    values[d, i] = (points[m, first + i, d] - shift) * scale
            for node in range(D, layouts[n, _NODES]):
                for i in range(width):
                    values[node, i] = node == D  # `one`, and then sums that start from 0.
            for j in range(layouts[n, _OPERATIONS]):
                _apply(operations[n, j], values, width)
            mean, variance = values[layouts[n, _MEAN]], values[layouts[n, _VARIANCE]]
            for i in range(width):
                found[0, m, first + i] = mean[i]
                found[1, m, first + i] = mean[i] - optimism[n] * np.sqrt(np.float64(variance[i]))


@inline
def _apply(operation: Array, values: Array, width: int) -> None:
    weight, left, right = operation[0], int(operation[1]), int(operation[2])
    out = values[int(operation[3])]
    if left == _SIGMOID:
        for i in range(width):
            out[i] = _sigmoid(out[i])
    else:
        a, b = values[left], values[right]
        for i in range(width):
            out[i] += weight * a[i] * b[i]
