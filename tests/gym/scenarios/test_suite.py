import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import dblquad, quad
from scipy.special import expit
from scipy.stats import norm

import cora_gym
from cora_gym.core.sampling import draw_users, probability
from cora_gym.scenarios.suite import WORLDS


def rates(name, parts=1):
    """The complaint rate with no resource in each part of the episode."""
    scenario, progress = cora_gym.bench_world(name)["scenario"], np.arange(16_000) / 16_000
    users = draw_users(scenario, np.random.default_rng(0), len(progress), progress)
    return probability(scenario, users.features, progress).reshape(parts, -1).mean(axis=1)


def streaming_rate(low, high):
    return dblquad(lambda x, need: expit(3 * (need - x)), 2, 6, low, high)[0] / 4 / (high - low)


def test_the_streaming_worlds_are_as_described():
    for name in ("short", "features-30", "features-100", "late-answers", "tiers"):
        assert rates(name) == pytest.approx([streaming_rate(0, 10)], abs=0.01)
    calm, rush = streaming_rate(4, 14), streaming_rate(0, 6)
    assert rates("rush-hours", 16) == pytest.approx([calm, calm, rush, calm] * 4, abs=0.04)
    assert rates("late-rush", 2) == pytest.approx([calm, rush], abs=0.02)
    assert rates("rare") == pytest.approx([0.03], abs=0.003)


def test_the_manual_lists_each_world_beside_its_capability(root):
    rows = (root / "docs/bench.md").read_text("utf-8").splitlines()
    for name, world in WORLDS.items():
        assert any(f"`{name}`" in row and f"| {world.capability} |" in row for row in rows)


def test_a_generated_world_follows_from_its_seed_alone():
    assert rates("generated-7") == rates("generated-7") != rates("generated-31")
    with pytest.raises(ValueError, match="world"):
        cora_gym.bench_world("generated-x")


def test_the_worlds_of_suite_2_without_stays_are_as_described():
    stalls = streaming_rate(0, 10)
    assert rates("faint") == pytest.approx([0.01 + 0.05 * stalls], abs=0.001)
    decodes = quad(lambda x: norm.pdf(x) * expit(6 * (x + 0.7)), -9, 9)[0]
    assert rates("cold") == pytest.approx([0.85 - 0.8 * (1 - stalls) * decodes], abs=0.01)
    delays = cora_gym.bench_world("spikes")["scenario"].complaint.distribution
    assert delays(np.array([[-20.0, 0], [40, 0]])).mean(axis=1) == pytest.approx([355, 55])


def test_servers_left_alone_crash_as_often_as_their_lifetimes_say():
    hazards, lifetimes = 0.002 + 0.3 * (np.arange(13) / 12) ** 3, []
    for leak in (0.15, 0.3, 0.45):
        grows = np.diag([*[1 - leak] * 12, 1]) + leak * np.eye(13, k=1)
        lifetimes.append(
            np.linalg.solve(np.eye(13) - (1 - hazards)[:, None] * grows, np.ones(13))[0]
        )
    env = gym.make_vec("CORA-v0", 16, **cora_gym.bench_world("wear"))
    env.reset(seed=0)
    chances = [env.step(np.zeros((16, 8), int))[4]["complaint_probability"] for _ in range(700)]
    assert np.mean(chances[200:]) == pytest.approx(1 / np.mean(lifetimes), rel=0.03)
