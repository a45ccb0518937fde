"""Two invented worlds for what the paper names as motive or future work. No data is behind them."""

import numpy as np

from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

# Rows: video, gaming and IoT users. Columns: throughput (Mbps), latency (ms), buffer (MB).
_SHARES = [0.45, 0.30, 0.25]
_TYPICAL = np.array([[6.0, 70.0, 60.0], [5.0, 70.0, 60.0], [2.0, 90.0, 50.0]])
_NEED = np.array([[8.0, 130.0, 20.0], [3.0, 50.0, 0.0], [0.0, 200.0, 90.0]])
_SOFTNESS = np.array([0.8, -5.0, 7.0])  # Negative where more is worse.
# Z of each kind: what a unit of bandwidth, compute and storage does to the three features.
_EFFECT = np.array(
    [
        [[1.0, 0.0, 0.01], [0.0, -3.0, 0.0], [0.0, 0.0, 0.5]],  # A cache speeds a video up.
        [[0.8, 0.0, 0.0], [-0.5, -10.0, 0.0], [0.0, 0.0, 0.5]],
        [[0.5, 0.0, 0.0], [0.0, -2.0, 0.0], [0.0, 0.0, 1.0]],
    ]
)
_DAYS = 4


def edge() -> Scenario:
    """One to four video, gaming and IoT users a slot share bandwidth, compute and storage.

    The features are throughput, latency, buffer, and two flags for the kind of user. Video needs
    8 Mbps, gaming a latency under 50 ms, and IoT a buffer of 90 MB, and each has lesser needs too.
    Z depends on the kind, and varies by 40% within it. 3% complain whatever they get.
    """
    return Scenario(
        users=_edge_users,
        complaint=_a_need_is_unmet,
        coefficients=_edge_effects,
        caps=[10.0, 5.0, 100.0],
        slot_cap=[16.0, 8.0, 150.0],
        budget=[2.5, 1.0, 18.0],
        horizon=2000,
        users_per_slot=4,
        arrivals=lambda rng, n: 1 + rng.binomial(3, 0.5, n),
        feature_names=["throughput (Mbps)", "latency (ms)", "buffer (MB)", "gaming", "IoT"],
        resource_names=["bandwidth", "compute", "storage"],
    )


def drift() -> Scenario:
    """Four days of Gaussian users, worse off at night. Half-way, they come to demand more.

    The classes lie at ±(7, 7), and the share of the worse one swings between 20% and 80%. The
    boundary jumps from x1 + x2 = 0 to 0.4 x1 + x2 = 9.
    """
    return Scenario(
        users=_day_and_night,
        complaint=_changing_taste,
        coefficients=[[0.0], [1.0]],
        caps=lambda features, _: np.maximum(30 - features[:, 1:], 0),
        budget=8,
        resource_names=["bandwidth"],
    )


def _edge_users(rng: np.random.Generator, n: int) -> Array:
    kind = rng.choice(3, n, p=_SHARES)
    quality = _TYPICAL[kind] * rng.lognormal(0, [0.45, 0.25, 0.45], (n, 3))
    return np.column_stack([quality, kind == 1, kind == 2])


def _kind(features: Array) -> Array:
    return np.asarray((features[..., 3] > 0.5) + 2 * (features[..., 4] > 0.5))


def _edge_effects(rng: np.random.Generator, n: int, features: Array) -> Array:
    effects = np.zeros((n, 5, 3))
    effects[:, :3] = _EFFECT[_kind(features)] * rng.uniform(0.6, 1.4, (n, 1, 3))
    return effects


def _a_need_is_unmet(features: Array) -> Array:
    shortfall = (_NEED[_kind(features)] - features[..., :3]) / _SOFTNESS
    unmet = 1 + np.exp(shortfall)
    return np.asarray(1 - 0.97 / (unmet[..., 0] * unmet[..., 1] * unmet[..., 2]))


def _day_and_night(rng: np.random.Generator, n: int, progress: Array) -> Array:
    badly_served = rng.random(n) < 0.5 + 0.3 * np.sin(2 * np.pi * _DAYS * progress)
    return rng.normal(np.where(badly_served, -7.0, 7.0)[:, None], np.sqrt(20), (n, 2))


def _changing_taste(features: Array, progress: Array) -> Array:
    x1, x2 = features[..., 0], features[..., 1]
    return np.asarray(1 / (1 + np.exp(np.where(progress < 0.5, x1 + x2, 0.4 * x1 + x2 - 9))))
