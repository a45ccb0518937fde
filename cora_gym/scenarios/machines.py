"""Jobs that each get one of many machine types. Synthetic.

A job has work to do and needs memory. A type's cores and memory are known, but how fast its cores
are shows only in the answers.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from cora_gym.core.options import Options
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import Array

_TYPES = 100


def machines() -> Scenario:
    rng = np.random.default_rng(0)
    # All sizes are logarithms to the base 2.
    cores, memory = rng.uniform(0, 4, (2, _TYPES))
    prices = (2**cores + 2**memory) / 8 * rng.lognormal(0, 0.2, _TYPES)
    return Scenario(
        users=_jobs,
        complaint=_Late(speeds=rng.normal(0, 0.7, _TYPES)),
        options=Options(prices, features=np.column_stack([cores, memory])),
        budget=0.7,
        horizon=3000,
        history=200,
        feature_names=["work", "memory needed"],
        resource_names=["dollars"],
    )


def _jobs(rng: np.random.Generator, n: int) -> Array:
    return rng.uniform(0, 4, (n, 2))


@dataclass(frozen=True, eq=False)
class _Late:
    speeds: Array  # of each type's cores

    def __call__(self, features: Array) -> Array:
        work, needed, cores, memory, option = features.T
        in_time = expit(3 * (cores + self.speeds[option.astype(np.intp)] - work))
        return np.asarray(1 - in_time * expit(4 * (memory - needed + 0.5)))
