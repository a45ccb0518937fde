"""What an allocation does to a user: g = x + Zr (Eq. 1), or a scenario's own g = f(x, r).

The kernels of a step and of the search write x + Zr out for themselves. The linear forms add in
different orders, and so can differ in the last bit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cora_gym.core.menu import Menu
from cora_gym.utils.checks import Array, floats
from cora_gym.utils.jit import inline, non_allocating

_WORTH_A_KERNEL = 1000  # Users in a batch.


def shift(coefficients: Array, allocation: Array) -> Array:
    """Zr, (..., D), from Z, (..., D, K), and r, (..., K)."""
    return np.asarray((coefficients * allocation[..., None, :]).sum(axis=-1))


def move(features: Array, coefficients: Array, allocation: Array) -> Array:
    """The features after an allocation, (..., D)."""
    return np.asarray(features + shift(coefficients, allocation))


def after(menu: Menu, features: Array, coefficients: Array, choices: Array) -> Array:
    """Where choices of a menu, (..., W), leave users."""
    features, amounts = menu.place(features, choices), menu.price(choices)
    if amounts.size < _WORTH_A_KERNEL or coefficients.shape != (*features.shape, 1):
        return move(features, coefficients, amounts)
    size = features.shape[-1]
    # With one resource the kernel has the same bits, and NumPy is slow along so short an axis.
    points = np.empty(features.shape)
    _move_by_one(
        features.reshape(-1, size),
        coefficients.reshape(-1, size),
        amounts.ravel(),
        points.reshape(-1, size),
    )
    return points


def move_each(features: Array, coefficients: Array, amounts: Array) -> Array:
    """Where each of P amounts, (m, P, K), puts each of m users, (m, P, D). For a search."""
    points = np.empty((*amounts.shape[:2], features.shape[1]))
    _move_each(features, coefficients, amounts, points)
    return points


def apply(effect: Callable[..., Any], features: Array, allocation: Array) -> Array:
    """f(x, r) for (n, D) features and (n, K) amounts, checked. It may edit what it is given."""
    moved = floats("effect", effect(features.copy(), allocation.copy()))
    if moved.shape != features.shape:
        raise ValueError(f"effect has shape {moved.shape}, but must be (n, D) = {features.shape}")
    if not np.isfinite(moved).all():
        user = np.isfinite(moved).all(axis=1).argmin()
        raise ValueError(
            f"effect must be finite, but gave NaN or infinity for the features "
            f"{features[user].tolist()} and the allocation {allocation[user].tolist()}"
        )
    return moved


def mean_slopes(effect: Callable[..., Any], features: Array, caps: Array) -> Array:
    """The Z of a non-linear effect, (n, D, K): its secant from nothing to each cap alone."""
    start = apply(effect, features, np.zeros_like(caps))
    rises = [apply(effect, features, caps * alone) - start for alone in np.eye(caps.shape[1])]
    return np.asarray(np.stack(rises, axis=2) / np.where(caps > 0, caps, 1.0)[:, None])


@inline
def moved(x: float, z: Array, r: Array, K: int) -> float:
    """One feature after an allocation, from its row of Z. For kernels."""
    for k in range(K):
        x += z[k] * r[k]
    return x


@non_allocating
def _move_each(x: Array, Z: Array, r: Array, g: Array) -> None:
    for m in range(r.shape[0]):
        for d in range(x.shape[1]):
            for p in range(r.shape[1]):
                g[m, p, d] = x[m, d]
            for k in range(r.shape[2]):
                for p in range(r.shape[1] if Z[m, d, k] else 0):
                    g[m, p, d] += Z[m, d, k] * r[m, p, k]


@non_allocating
def _move_by_one(x: Array, z: Array, r: Array, g: Array) -> None:
    for d in range(x.shape[1]):
        for i in range(len(x)):
            g[i, d] = x[i, d] + z[i, d] * r[i]
