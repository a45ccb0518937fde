"""The graph's mean against the members' own predictions, weighted in NumPy."""

import numpy as np
import pytest
from scipy.special import expit

from cora_agents.adaptive.ensemble import Ensemble
from cora_agents.adaptive.members import MEMBERS
from cora_agents.adaptive.memory import Data, Memory
from cora_agents.adaptive.predictor import Predictor, WeightedMember
from cora_agents.adaptive.user_curves import UserCurves

SECOND_HELPS = np.array([0.0, 1.0])


def scales(center, spread):
    memory = Memory.__new__(Memory)
    memory.center, memory.spread = center, spread
    return memory


def random_members(rng):
    chosen = np.append(True, rng.random(3) < 0.6)
    members = rng.choice(MEMBERS, rng.integers(1, len(MEMBERS) + 1), replace=False)
    weighted = []
    for member, weight in zip(members, rng.dirichlet(np.ones(len(members))), strict=True):
        features = chosen | (not member.screened)
        parameters = rng.normal(size=member.parameter_count(int(features.sum())))
        weighted.append(WeightedMember(member, parameters, features, weight))
    return weighted


def mean_and_deviation(weighted, x):
    p = np.array([b.member.predict(b.parameters, x[np.append(b.features, True)]) for b in weighted])
    weights = np.array([each.weight for each in weighted])
    return weights @ p, np.sqrt(weights @ (p - weights @ p) ** 2)


@pytest.mark.parametrize("shares", [(0, 0, 0), (0, 0.4, 1)], ids=["members", "with curves"])
@pytest.mark.parametrize("count", [1, 32, 300])
def test_a_prediction_is_the_weighted_mean_less_its_spread(shares, count):
    rng = np.random.default_rng(count)
    center, spread, optimism = 1e6 * rng.random((3, 4)), 1 + rng.random((3, 4)), rng.random(3)
    curves = UserCurves(3, 4)
    curves.heights[:] = rng.normal(size=(3, 1))
    predictor = Predictor(scales(center, spread), curves)
    trials = np.array([2, 0, 1, 2])
    for _ in range(3):  # Each fit replaces the last, with a graph of another size.
        weighted = [random_members(rng) for _ in range(3)]
        for n, own in enumerate(weighted):
            predictor.set(n, own, shares[n])
        x = rng.normal(size=(4, count, 4))
        found = predictor.predict(x * spread[trials, None] + center[trials, None], trials, optimism)
        for row, n, own in zip(found, trials, x, strict=True):
            mean, deviation = mean_and_deviation(weighted[n], np.vstack([own.T, np.ones(count)]))
            curved = expit(1.25 * np.log(mean / (1 - mean)) + curves.heights[n, 0])
            expected = (1 - shares[n]) * (mean - optimism[n] * deviation) + shares[n] * curved
            np.testing.assert_allclose(row, expected, atol=3e-5)


def trained(quirk):
    """An ensemble that has met 30 kinds of user, whose logits differ by about `quirk`."""
    rng = np.random.default_rng(0)
    kind = rng.integers(30, size=6000)
    x = np.vstack([kind / 9, rng.normal(size=6000), np.ones(6000)])
    truth = expit(quirk * rng.normal(size=30)[kind] - 2 * x[1])
    data = Data(x, 1.0 * (rng.random(6000) < truth), np.ones(6000))
    ensemble = Ensemble(scales(np.zeros((1, 2)), np.ones((1, 2))))
    for turn, seen in enumerate([2000, 4000, 6000]):
        ensemble.score(0, Data(*(part[..., seen - 2000 : seen] for part in data)))
        ensemble.fit(0, Data(*(part[..., :seen] for part in data)), SECOND_HELPS, turn, rng)
    return ensemble, x, truth


@pytest.mark.parametrize(("quirk", "share", "error"), [(0.0, 0, 0.02), (1.5, 1, 0.06)])
def test_the_user_curves_count_only_where_users_differ(quirk, share, error):
    ensemble, x, truth = trained(quirk)
    assert ensemble.state()["user-curves.weights"][-1] == share
    assert np.abs(ensemble.mean(0, x) - truth).mean() < error


@pytest.mark.parametrize("lost", [None, "user-curves.heights"])
def test_a_restored_ensemble_predicts_the_same_or_asks_for_a_refit(lost):
    ensemble, x, truth = trained(quirk=1.5)
    state = {key: value for key, value in ensemble.state().items() if key != lost}
    twin = Ensemble(scales(np.zeros((1, 2)), np.ones((1, 2))))
    assert twin.restore(state) == (lost is None)
    twin.update_predictor(0)
    if lost:  # The members predict meanwhile.
        assert np.corrcoef(twin.mean(0, x), truth)[0, 1] > 0.7
    else:
        np.testing.assert_array_equal(twin.mean(0, x), ensemble.mean(0, x))
