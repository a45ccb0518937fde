"""The entries of Z that would give a hidden feature away. An observation shows their mean."""

from dataclasses import replace

import numpy as np

from cora_gym.core.codec import Codec
from cora_gym.core.sampling import draw_features, users_with
from cora_gym.core.scenario import Scenario
from cora_gym.core.transition import draw_stays
from cora_gym.utils.checks import Array

_STAYS, _SLOTS = 32, 32  # The sample in which they are sought.


class HiddenEntries:
    def __init__(self, scenario: Scenario, codec: Codec) -> None:
        places, size, resources = codec.shape
        width = size + size * resources + resources + 1
        entries, means = _dependent(scenario)
        starts = width * np.arange(places)[:, None]
        self._at, self._present = starts + size + entries, starts + width - 1
        self._shown = means * codec.scaling[2, self._at]

    def cover(self, obs: Array) -> None:
        """Edit observations, (..., L)."""
        if self._at.size:
            obs[..., self._at] = self._shown * obs[..., self._present]


def _dependent(scenario: Scenario) -> tuple[Array, Array]:
    """The flat positions in Z that change with the hidden features alone, and their means."""
    shown = scenario._own_coefficients and not scenario.hidden_coefficients
    if not (scenario.hidden_features and shown):
        return np.zeros(0, int), np.zeros(0)

    def coefficients(features: Array) -> Array:
        users = users_with(scenario, features, np.random.default_rng(0))
        return users.coefficients.reshape(len(features), -1)

    rng = np.random.default_rng(0x41DE)
    features = _sample(scenario, rng)
    own, others = coefficients(features), features.copy()
    for d in scenario.hidden_features:
        values = features[:, d] if scenario.states is None else list(scenario.states)[d]
        others[:, d] = rng.choice(values, len(features))
    try:
        with np.errstate(all="ignore"):
            entries = np.flatnonzero((coefficients(others) != own).any(axis=0))
    except (ValueError, LookupError):  # No user is like these, so any entry may depend on them.
        entries = np.arange(own.shape[1])
    return entries, own.mean(axis=0)[entries]


def _sample(scenario: Scenario, rng: np.random.Generator) -> Array:
    count = _STAYS * _SLOTS
    if scenario.transition is None:
        return draw_features(scenario, rng, count, np.arange(count) / count)
    stays = draw_stays(replace(scenario, history=_SLOTS), [rng] * _STAYS)[0]
    return stays.features.reshape(count, -1)
