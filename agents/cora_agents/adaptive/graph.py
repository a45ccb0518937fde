"""A computation graph of two operations, and the one kernel that evaluates it.

A search asks the committee about a hundred points a user. In NumPy that would take a call for each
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
    """A graph for each trial. Its last three nodes are a blend, a mean and a variance."""

    def __init__(self, center: Array, spread: Array) -> None:
        trials, features = center.shape
        self._center, self._spread = center, spread
        self._operations = np.zeros((trials, 0, 4), np.float32)
        self._sizes = np.tile([0, features + 4], (trials, 1))  # operations and nodes
        self._values = np.zeros((features + 4, _POINTS_AT_ONCE), np.float32)

    def set(self, n: int, graph: Graph) -> None:
        count = len(graph.operations)
        if (more := count - self._operations.shape[1]) > 0:
            self._operations = np.pad(self._operations, [(0, 0), (0, more), (0, 0)])
        if graph.nodes > len(self._values):
            self._values = np.zeros((graph.nodes, _POINTS_AT_ONCE), np.float32)
        self._operations[n, :count] = np.reshape(graph.operations, (-1, 4))
        self._sizes[n] = count, graph.nodes

    def evaluate(self, points: Array, trials: Array, optimism: Array) -> Array:
        """At (m, P, D) points of users in `trials`, (m,): (4, m, P).

        First comes the mean less `optimism`, (N,), standard deviations; then the last three nodes.
        """
        found = np.empty((4, *points.shape[:2]))
        tables = self._center, self._spread, self._operations, self._sizes, self._values
        _evaluate(points, trials, optimism, *tables, found)
        return found


@inline
def _sigmoid(x: np.float32) -> np.float32:
    """To five digits, which is what lets a loop of these vectorise widely."""
    f = np.float32
    x = min(max(x, f(-24)), f(24)) * f(-1 / 64)
    y = f(1) + x * (f(1) + x * (f(1 / 2) + x * (f(1 / 6) + x * (f(1 / 24) + x * f(1 / 120)))))
    for _ in range(6):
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
    sizes: Array,
    values: Array,
    found: Array,
) -> None:
    users, count, D = points.shape
    for m in range(users):
        n = trials[m]
        last = sizes[n, 1] - 1
        for first in range(0, count, _POINTS_AT_ONCE):
            width = min(count - first, _POINTS_AT_ONCE)
            for d in range(D):
                shift, scale = center[n, d], 1 / spread[n, d]
                for i in range(width):
                    values[d, i] = (points[m, first + i, d] - shift) * scale
            for node in range(D, last + 1):
                for i in range(width):
                    values[node, i] = node == D
            for j in range(sizes[n, 0]):
                weight, out = operations[n, j, 0], values[int(operations[n, j, 3])]
                if operations[n, j, 1] == _SIGMOID:
                    for i in range(width):
                        out[i] = _sigmoid(out[i])
                else:
                    a, b = values[int(operations[n, j, 1])], values[int(operations[n, j, 2])]
                    for i in range(width):
                        out[i] += weight * a[i] * b[i]
            for i in range(width):
                mean, variance = values[last - 1, i], values[last, i]
                found[0, m, first + i] = mean - optimism[n] * np.sqrt(np.float64(variance))
                found[1, m, first + i] = values[last - 2, i]
                found[2, m, first + i], found[3, m, first + i] = mean, variance
