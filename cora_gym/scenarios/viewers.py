"""Synthetic viewers who rate a video from 1 to 10. No data is behind them."""

import numpy as np
from scipy.special import expit, ndtr

from cora_gym.core.ratings import Ratings
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

_BIT_RATES = [1.5, 3.0, 6.0]
_CUTS = np.arange(1.5, 10)
_UNSEEN = 1.2  # The spread, in points, of what no feature tells: mood, and the rest of harshness.


def rating() -> Scenario:
    """The features are a viewer's harshness h, the video's bit rate b, and the throughput v.

    h is standard normal, b is 1.5, 3 or 6 Mbps, and v is log-normal around 2.5 Mbps. The resource
    raises v. The rating is 1 + 9 / (1 + (b / v)³) - h, plus normal noise with a spread of 1.2,
    rounded to the scale.
    """
    return Scenario(
        users=_viewers,
        complaint=Ratings(_ordered_probit, scale=(1, 10), complaints=[1, 2, 3, 4]),
        coefficients=[[0.0], [0.0], [1.0]],
        caps=[8.0],
        budget=[0.8],
        horizon=4000,
        history=200,
        feature_names=["harshness", "bit rate (Mbps)", "throughput (Mbps)"],
        resource_names=["bandwidth"],
    )


def _viewers(rng: np.random.Generator, n: int) -> Array:
    harshness, bit_rate = rng.normal(size=n), rng.choice(_BIT_RATES, n)
    return np.column_stack([harshness, bit_rate, 2.5 * rng.lognormal(0, 0.6, n)])


def _ordered_probit(features: Array) -> Array:
    harshness, bit_rate, throughput = np.moveaxis(features, -1, 0)
    quality = 1 + 9 * expit(3 * np.log(np.maximum(throughput, 1e-9) / bit_rate))
    below = ndtr((_CUTS - (quality - harshness)[..., None]) / _UNSEEN)
    return np.diff(below, axis=-1, prepend=0.0, append=1.0)
