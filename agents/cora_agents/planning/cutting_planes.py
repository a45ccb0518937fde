"""Maximising a Lagrangian dual. It is concave, with ridges where resources replace each other."""

from collections.abc import Callable

import numpy as np

from cora_gym.utils.checks import Array

# At prices, (K,): the loss of the best response to them, and what it spends, (K,).
Response = Callable[[Array], tuple[float, Array]]
_FIRST_SHARE, _MOST_PLANES, _TOLERANCE = 0.1, 150, 1e-6


def best_prices(response: Response, budget: Array, ceiling: Array) -> tuple[Array, float]:
    """Kelley's method, over prices from 0 to `ceiling`. Returns the best, and the dual there."""
    from scipy.optimize import linprog

    resources = len(budget)
    point, planes, heights = np.full(resources, _FIRST_SHARE), [], []
    best, best_value = point, -np.inf
    for _ in range(_MOST_PLANES):
        height, spend = response(point * ceiling)
        slope = (spend - budget) * ceiling
        if height + slope @ point > best_value:
            best, best_value = point, float(height + slope @ point)
        planes.append([*-slope, 1.0])
        heights.append(height)
        top = linprog(
            [0.0] * resources + [-1.0],
            planes,
            heights,
            bounds=[(0, 1)] * resources + [(None, None)],
        )
        if top.x is None or top.x[-1] - best_value < _TOLERANCE:
            break
        point = np.maximum(top.x[:-1], 0)
    return best * ceiling, best_value
