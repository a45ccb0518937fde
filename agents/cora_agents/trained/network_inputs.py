"""What a trained network sees of a slot. Training and acting share it.

The network decides for one user at a time. Its inputs are that user's features, coefficients and
caps, the price of each resource, and the share of the episode that has passed.
"""

from dataclasses import dataclass

import numpy as np

from cora_agents.trained.heads import Head
from cora_gym import Observation
from cora_gym.utils.checks import Array

_LIMIT = 10.0


@dataclass(frozen=True, eq=False)
class InputScaling:
    """The normalisation of the scenario that a network was trained on, in physical units."""

    center: Array  # (inputs,)
    scale: Array  # (inputs,)

    @classmethod
    def of(cls, head: Head, timed: bool) -> "InputScaling":
        """Unless `timed`, the share of the episode always reads 0."""
        problem, price = head.problem, 0.5 / head.unit
        effect, cap = problem.coefficient_scale.ravel(), problem.cap_scale
        center = [problem.feature_center, head.effect.ravel(), cap, price, np.full(1, 0.5)]
        time_scale = np.full(1, 0.5 if timed else np.inf)
        scale = [problem.feature_scale, effect / 2, cap, price, time_scale]
        return cls(np.concatenate(center), np.concatenate(scale))

    def inputs(self, view: Observation, prices: Array, horizon: int) -> Array:
        """A row for each place, (N x S, inputs), given `prices` that fit (N, S, K)."""
        trials, places, size, resources = view.coefficients.shape
        # Filled input by input, which is several times as fast as by short rows.
        columns = np.empty((len(self.scale), trials, places), np.float32)
        rows, caps_end = columns.transpose(1, 2, 0), -1 - resources
        rows[..., :size] = view.features
        rows[..., size : caps_end - resources] = view.coefficients.reshape(trials, places, -1)
        rows[..., caps_end - resources : caps_end] = view.caps
        rows[..., caps_end:-1] = prices
        rows[..., -1] = 1 - view.slots_left[:, None] / horizon
        flat = columns.reshape(len(columns), -1)
        flat -= self.center.astype(np.float32)[:, None]
        flat /= self.scale.astype(np.float32)[:, None]
        return flat.clip(-_LIMIT, _LIMIT, out=flat).T.copy()
