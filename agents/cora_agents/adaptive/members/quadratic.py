"""Logistic regression on the features and all their products of two."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cora_agents.adaptive.graph import Graph
from cora_agents.adaptive.members import smooth
from cora_agents.adaptive.members.base import Training
from cora_gym.utils.checks import Array

_PRODUCTS_SMALLER = 5  # The scale of a product's prior is that of a slope's over this.


@dataclass(frozen=True)
class Quadratic(smooth.Smooth):
    def priors(self, features: int) -> list[smooth.Prior]:
        products = features * (features + 1) // 2
        return (
            self.line_priors(features)
            + [(0.0, self.scale / _PRODUCTS_SMALLER, self.tail)] * products
        )

    def start(self, training: Training) -> Array:
        size = len(training.directions)
        products = np.zeros(size * (size + 1) // 2)
        return np.concatenate([smooth.logistic_start(training), products])

    def inner(self, w: Array, x: Array) -> tuple[Array, smooth.Slopes]:
        first, second = _pairs(len(x))
        products = x[first] * x[second]
        p = smooth.sigmoid(w @ products)

        def slopes(factor: Array, rows: Array) -> None:
            np.multiply(products, factor * p * (1 - p), out=rows)

        return p, slopes

    def add_inner(self, graph: Graph, w: list[float], inputs: list[int]) -> int:
        first, second = np.take(inputs, _pairs(len(inputs))).tolist()
        return graph.sigmoid(zip(w, first, second, strict=True))


@cache
def _pairs(width: int) -> Array:
    """The two rows of x for each weight. The ones come first, so that the line's weights lead."""
    return np.array([(d, e) for d in reversed(range(width)) for e in range(d + 1)]).T
