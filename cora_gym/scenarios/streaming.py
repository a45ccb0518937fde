"""One synthetic task, made hard in one way at a time. No data is behind it.

A viewer has a throughput, which the resource raises, and needs 2 to 6 Mbps, by a second feature.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from cora_gym.core.quantities import Outcomes
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array


def many_features(size: int) -> Scenario:
    """All but the first two features are noise."""

    def users(rng: np.random.Generator, n: int) -> Array:
        return np.column_stack([_viewers(rng, n), rng.normal(size=(n, size - 2))])

    return _streaming(users, coefficients=np.eye(size, 1), feature_names=())


def faint() -> Scenario:
    """A viewer who stalls complains 6 times in 100, and any other once."""
    noisy = partial(_between, 0.01, 0.06, _stalls)
    return replace(many_features(6), complaint=noisy, horizon=12_000, history=1000)


def cold() -> Scenario:
    """Short and noisy. The third feature is a decoder's speed, which a second resource raises."""
    return replace(
        many_features(6),
        complaint=partial(_between, 0.05, 0.85, _stalls_or_stutters),
        coefficients=np.eye(6)[:, [0, 2]],
        caps=[8.0, 3.0],
        budget=[0.6, 0.15],
        slot_cap=None,
        resource_names=["bandwidth", "compute"],
        horizon=400,
        history=0,
    )


def spikes() -> Scenario:
    """The answer is a delay in ms. A viewer who stalls waits 3 s one time in ten."""
    return replace(
        _streaming(_viewers, history=200), complaint=Outcomes(_delays, "lower", limit=200)
    )


def rare_complaints() -> Scenario:
    """3% complain with no resource."""

    def users(rng: np.random.Generator, n: int) -> Array:
        return np.column_stack([rng.normal(8, 1.7, n), rng.random(n)])

    return _streaming(users, budget=0.03, horizon=20_000)


def short() -> Scenario:
    return _streaming(_viewers, horizon=400, history=0)


def late_answers() -> Scenario:
    return _streaming(_viewers, history=50, feedback_delay=200, feedback_rate=0.1)


def tiers() -> Scenario:
    return _streaming(_viewers, levels=[[1.0, 3.0, 8.0]])


def rush_hours() -> Scenario:
    """Four days, each with a rush in its third quarter."""
    return _streaming(_rush_when(lambda progress: (16 * progress).astype(int) % 4 == 2), budget=0.3)


def late_rush() -> Scenario:
    return _streaming(_rush_when(lambda progress: progress >= 0.5))


def _streaming(users: Callable[..., Array], **changes: Any) -> Scenario:
    usual: dict[str, Any] = {
        "coefficients": [[1.0], [0.0]],
        "caps": [8.0],
        "budget": 0.5,
        "horizon": 4000,
        "history": 400,
        "feature_names": ["throughput (Mbps)", "motion"],
        "resource_names": ["bandwidth"],
    }
    return Scenario(users, _stalls, **(usual | changes))


def _viewers(rng: np.random.Generator, n: int) -> Array:
    return rng.random((n, 2)) * [10.0, 1.0]


def _rush_when(rush: Callable[[Array], Array]) -> Callable[..., Array]:
    """The throughput is 0 to 6 Mbps in a rush, and otherwise 4 to 14."""

    def users(rng: np.random.Generator, n: int, progress: Array) -> Array:
        rank, motion = rng.random((n, 2)).T
        return np.column_stack([np.where(rush(progress), 6 * rank, 4 + 10 * rank), motion])

    return users


def _stalls(features: Array) -> Array:
    return np.asarray(expit(3 * (2 + 4 * features[..., 1] - features[..., 0])))


def _stalls_or_stutters(features: Array) -> Array:
    return np.asarray(1 - (1 - _stalls(features)) * expit(6 * (features[..., 2] + 0.7)))


def _between(low: float, high: float, chance: Callable[[Array], Array], features: Array) -> Array:
    return np.asarray(low + (high - low) * chance(features))


def _delays(features: Array) -> Array:
    """Twenty equally likely ones for each viewer."""
    delays = np.tile(np.linspace(30, 80, 20), (len(features), 1))
    delays[:, -2:] += 3000 * _stalls(features)[:, None]
    return delays
