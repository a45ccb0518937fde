"""Subscribers whose goodwill follows their service, and who quit when it runs low. Synthetic.

A slot is a billing period. A user has `goodwill`, and a `shortfall`: the tiers by which what they
need now exceeds what they get. Each tier that the server gives takes 1 off it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cora_gym.core.scenario import Scenario
from cora_gym.scenarios.markov import Chain, checked
from cora_gym.utils.checks import Array

_MOST_GOODWILL, _FIRST_GOODWILL = 10, (3, 4, 5)
_TIERS = [1.0, 2.0]
_NEEDS = np.array([0.5, 0.3, 0.2])  # The chances of needing 0, 1 and 2 tiers, at a load of 1.
_SAME_NEED = 0.5  # The chance that a need is not drawn anew.
_PLEASED = 0.7  # The chance that a need which is met adds to the goodwill.
_ALWAYS, _AT_WORST, _FED_UP, _SOFTNESS = 0.005, 0.4, 1.5, 0.5  # Of the chance of quitting.
_BUDGET = 0.2  # For each user.


def churn(users: Any = 8, load: Any = 1.0) -> Scenario:
    """A subscriber with goodwill w and the shortfall s quits with the chance

        0.005 + 0.4 / (1 + exp((w - max(s, 0) / 2 - 1.5) / 0.5))

    Otherwise w falls by s if s > 0, and else rises by 1 with a chance of 0.7. They need 1 or 2
    tiers with the chances 0.3 and 0.2 times `load`, and in half of the slots the need stays as it
    was. A newcomer's goodwill is 3, 4 or 5. For each subscriber, the budget is 0.2 tiers and the
    slot cap 1.
    """
    users, load = checked(users, load, highest=1 / _NEEDS[1:].sum())
    needs = np.append(1 - load * _NEEDS[1:].sum(), load * _NEEDS[1:])
    subscribers = Subscribers(Chain(_SAME_NEED * np.eye(len(needs)) + (1 - _SAME_NEED) * needs))
    return Scenario(
        users=subscribers.newcomers,
        complaint=_quits,
        coefficients=[[0.0], [0.0], [-1.0]],
        caps=[_TIERS[-1]],
        budget=[_BUDGET * users],
        slot_cap=[max(users, _TIERS[-1])],
        levels=[_TIERS],
        horizon=2000,
        history=400,
        users_per_slot=users,
        transition=subscribers,
        states=[range(_MOST_GOODWILL + 1), range(len(needs)), range(len(needs))],
        metrics=_metrics,
        feature_names=["goodwill", "need", "shortfall"],
        resource_names=["tiers"],
    )


def _quits(features: Array) -> Array:
    mood = features[..., 0] - np.maximum(features[..., 2], 0) / 2
    return np.asarray(_ALWAYS + _AT_WORST / (1 + np.exp((mood - _FED_UP) / _SOFTNESS)))


def _metrics(features: Array) -> dict[str, Array]:
    return {"goodwill": features[:, 0], "underserved": 1.0 * (features[:, 2] > 0)}


@dataclass(frozen=True, eq=False)
class Subscribers:
    need: Chain

    def newcomers(self, rng: np.random.Generator, n: int) -> Array:
        need = self.need.stationary(rng, n)
        return np.column_stack([rng.choice(_FIRST_GOODWILL, n), need, need])

    def __call__(self, after: Array, complained: Array, noise: Array) -> tuple[Array, Array]:
        goodwill, need, shortfall = after.T
        change = np.where(shortfall > 0, -shortfall, noise[:, 1] < _PLEASED)
        need = self.need.step(need.astype(np.intp), noise[:, 0])
        goodwill = np.clip(goodwill + change, 0, _MOST_GOODWILL)
        return np.column_stack([goodwill, need, need]), ~complained
