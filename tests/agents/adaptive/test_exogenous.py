import numpy as np
import pytest

from cora_agents.adaptive.exogenous import ExogenousPart, find_exogenous
from cora_agents.adaptive.relu import hidden_units, random_layer


@pytest.mark.parametrize("seed", range(4))
def test_only_what_no_decision_reaches_is_exogenous(seed):
    rng = np.random.default_rng(seed)
    states, noise = rng.normal(size=(2, 4000, 4))
    service, channel, goodwill, loyalty = states.T
    # Loyalty follows from the service only by way of the goodwill.
    following = np.column_stack([0 * service, channel, goodwill + abs(service), loyalty + goodwill])
    inputs = np.column_stack([states, np.ones(4000)])
    design = hidden_units(inputs, random_layer(inputs, 200, rng))
    unmoved, units = np.array([False, True, True, True]), 10.0 ** rng.integers(-6, 6, 4)
    found = find_exogenous(states * units, (following + noise) * units, unmoved, design, False, rng)
    assert found.tolist() == [False, True, False, False]


def test_the_exogenous_part_is_the_conditional_mean():
    rng = np.random.default_rng(0)
    channel, counts = rng.integers(4, size=500), rng.integers(1, 20, 500)
    values = channel**2 + rng.normal(size=500)
    means = np.bincount(channel, counts * values) / np.bincount(channel, counts)
    part = ExogenousPart(1.0 * channel[:, None], counts, rng)
    np.testing.assert_allclose(part.of(values), means[channel], atol=0.02)
    assert not ExogenousPart(np.empty((500, 0)), counts, rng).of(values).any()
