"""The scenarios of the paper's Section VI."""

from dataclasses import replace
from typing import Any

import numpy as np

from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array, one_of
from cora_gym.utils.jit import deferred, inline, non_allocating, sigmoid

_SECOND_FEATURE = [[0.0], [1.0]]


def gaussian(ground_truth: str) -> Scenario:
    """Two equal classes at ±(10, 10) with variance 20; those at (-10, -10) complain."""
    truths = {"posterior": _posterior, "quadrant": _quadrant}
    return Scenario(
        users=_two_classes,
        complaint=truths[one_of("ground_truth", ground_truth, truths)],
        coefficients=_SECOND_FEATURE,
        caps=lambda features, _: np.maximum(20 - features[:, 1], 0)[:, None],
        budget=10,
        resource_names=["bandwidth"],
    )


def hetero(ground_truth: str) -> Scenario:
    """The Gaussian users, each with their own z ~ U[0, 1]."""
    return replace(
        gaussian(ground_truth),
        coefficients=lambda rng, n: rng.random((n, 1, 1)) * _SECOND_FEATURE,
        caps=_hetero_caps,
        budget=20,
    )


def youtube() -> Scenario:
    """Samples of the formula that the paper fitted to its videos, which are not public."""
    return Scenario(
        users=lambda rng, n: rng.uniform([0.04, 0], [1, 10], (n, 2)),
        complaint=_unacceptable_video,
        coefficients=_SECOND_FEATURE,
        caps=lambda features, _: 10 - features[:, 1:],
        budget=1,
        horizon=2000,
        history=269,
        feature_names=["RTT (s)", "bandwidth (Mbps)"],
        resource_names=["bandwidth"],
    )


def _two_classes(rng: np.random.Generator, n: int) -> Array:
    # Box-Muller in float32 is four times as fast as `rng.normal`, which would dominate a step.
    polar, features = np.empty((3, n), np.float32), np.empty((n, 2))
    _split(rng.random(n), polar)
    _place(np.log(polar[0]), np.cos(polar[1]), np.sin(polar[1]), polar[2], features)
    return features


@inline
def _polar(bits: Any) -> tuple[Any, Any, Any]:
    """Share 53 random bits among a radius (28), an angle (24) and a class."""
    angle = ((bits >> 1) & 0xFFFFFF) * (2 * np.pi / 2.0**24)
    return ((bits >> 25) + 0.5) / 2.0**28, angle, 20 * (bits & 1) - 10


def _split_in_numpy(uniform: Array, polar: Array) -> None:
    polar[:] = _polar((uniform * 2.0**53).astype(np.int64))


@deferred(_split_in_numpy)
@non_allocating
def _split(uniform: Array, polar: Array) -> None:
    for i in range(len(uniform)):
        polar[0, i], polar[1, i], polar[2, i] = _polar(np.int64(uniform[i] * 2.0**53))


def _place_in_numpy(log: Array, cos: Array, sin: Array, center: Array, features: Array) -> None:
    features.T[:] = center + np.sqrt(-2 * 20 * log) * np.array([cos, sin])


@deferred(_place_in_numpy)
@non_allocating
def _place(log: Array, cos: Array, sin: Array, center: Array, features: Array) -> None:
    for i in range(len(log)):
        radius = np.sqrt(np.float32(-2 * 20) * log[i])
        features.flat[2 * i] = center[i] + radius * cos[i]
        features.flat[2 * i + 1] = center[i] + radius * sin[i]


def _posterior(features: Array) -> Array:
    """The share of complainers in the density at x, which is sigmoid(-(x1 + x2))."""
    features = np.asarray(features, np.float64, "C")
    if not _fill_posterior(features, chances := np.empty(features.shape[:-1])):
        raise ValueError(f"the Gaussian users have 2 features, not {features.shape[-1]}")
    return chances


@deferred()
@non_allocating
def _fill_posterior(features: Array, chances: Array) -> bool:
    if features.shape[-1] != 2:
        return False
    for i in range(chances.size):
        chances.flat[i] = sigmoid(-(features.flat[2 * i] + features.flat[2 * i + 1]))
    return True


def _quadrant(features: Array) -> Array:
    return np.asarray(np.maximum(features[..., 0], features[..., 1]) <= 0, dtype=float)


def _hetero_caps(features: Array, coefficients: Array) -> Array:
    # The paper's (20 - x2) / z has no bound as z -> 0.
    caps = np.maximum(20 - features[:, 1:], 0) / np.maximum(coefficients[:, 1], 1e-12)
    return np.asarray(np.minimum(caps, 200))


def _unacceptable_video(features: Array) -> Array:
    rtt, bandwidth = features[..., 0], features[..., 1]
    return np.asarray(np.minimum(np.maximum((2.3 - 1.1 * rtt) * rtt - 0.2, bandwidth < 4), 1))
