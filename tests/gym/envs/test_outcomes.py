"""Answers that are real numbers, against closed forms."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats

from cora_gym import Outcomes, Scenario

SHAPE = 1.5  # Of a Pareto distribution with a mean and no variance.


def world(distribution, better="lower", limit=2.0, **keywords):
    return Scenario(
        users=lambda rng, n: rng.uniform(1, 2, (n, 1)),
        complaint=Outcomes(distribution, better, limit),
        coefficients=[[1.0]],
        caps=[3.0],
        budget=1.0,
        **{"horizon": 30, "history": 20} | keywords,
    )


def pareto(x):
    return stats.pareto(SHAPE, scale=1 / x[:, 0])


def test_a_heavy_tail_has_the_mean_and_the_chance_of_the_closed_form():
    env = gym.make_vec("CORA-v0", 2000, scenario=world(pareto))
    env.reset(seed=0)
    info = env.step(np.full((2000, 1), -0.5, np.float32))[4]
    rate = info["features_after"][..., 0]
    np.testing.assert_allclose(info["expected_outcome"], SHAPE / (SHAPE - 1) / rate)
    np.testing.assert_allclose(info["complaint_probability"], (2 * rate) ** -SHAPE)
    assert (info["complaint"] == (info["outcome"] > 2)).all()
    assert stats.kstest((info["outcome"] * rate).ravel(), stats.pareto(SHAPE).cdf).pvalue > 0.01


@pytest.mark.parametrize("better", ["lower", "higher"])
@pytest.mark.parametrize(
    "distribution",
    [
        lambda x: np.floor(2 * x[:, 0]),
        lambda x: np.floor(x) + np.array([0, 2, 1, 2, 5]),
        lambda x: stats.poisson(2 * x[:, 0]),
    ],
    ids=["certain", "equally likely", "discrete"],
)
def test_only_what_is_worse_than_the_limit_is_a_complaint(distribution, better):
    env = gym.make("CORA-v0", scenario=world(distribution, better, limit=3, history=20_000))
    info = env.reset(seed=0)[1]
    values, features = info["history_outcomes"], info["history_features"]
    assert (values == 3).any()
    assert (info["history_complaints"] == (values > 3 if better == "lower" else values < 3)).all()
    chance = env.unwrapped.scenario.complaint(features).mean()
    assert info["history_complaints"].mean() == pytest.approx(chance, abs=0.015)


def test_each_user_can_have_a_limit_of_their_own():
    scenario = world(lambda x: stats.expon(scale=x[:, 0]), limit=lambda x: x[:, 0], history=500)
    info = gym.make("CORA-v0", scenario=scenario).reset(seed=0)[1]
    late = info["history_outcomes"] > info["history_features"][:, 0]
    assert (info["history_complaints"] == late).all()
    np.testing.assert_allclose(scenario.complaint(info["history_features"]), np.exp(-1))


@pytest.mark.parametrize("better", ["lower", "higher"])
@pytest.mark.parametrize("delay", [0, 3])
def test_the_reward_is_the_outcome_that_arrives_in_any_units(better, delay):
    def episode(unit):
        scenario = world(lambda x: unit * x * [1, 2], better, feedback_delay=delay)
        env = gym.make("CORA-v0", scenario=scenario, objective="outcome", reward="complaint")
        env.reset(seed=0)
        steps = [env.step([-0.9]) for _ in range(30)][delay:]
        return np.array([(step[1], step[4]["outcome"][0]) for step in steps]).T

    (rewards, outcomes), (same, _) = episode(1.0), episode(1e-9)
    np.testing.assert_allclose(rewards, same)
    assert np.corrcoef(rewards, outcomes)[0, 1] == pytest.approx(-1 if better == "lower" else 1)


def test_a_users_luck_does_not_depend_on_the_action():
    def luck(action):
        env = gym.make("CORA-v0", scenario=world(pareto), enforce_budget=False)
        env.reset(seed=3)
        infos = [env.step([action])[4] for _ in range(10)]
        return [info["outcome"] / info["expected_outcome"] for info in infos]

    np.testing.assert_allclose(luck(-1.0), luck(1.0))


def test_it_keeps_gymnasiums_contract_with_silent_and_absent_users():
    scenario = world(
        lambda x: x * [1, 3],
        users_per_slot=3,
        arrivals=lambda rng, n: rng.integers(4, size=n),
        feedback_rate=0.5,
    )
    env = gym.make("CORA-v0", scenario=scenario, objective="outcome").unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(20):
        step = env.step(np.zeros(3, np.float32))
        assert data_equivalence(step, twin.step(np.zeros(3, np.float32)))
        assert ((step[4]["outcome"] > 0) == step[4]["answered"]).all()
    blank = gym.make("CORA-v0", scenario=scenario, fixed_info=True).reset(seed=0)[1]
    assert blank.keys() == step[4].keys()


@pytest.mark.parametrize(
    ("distribution", "cause"),
    [
        (lambda x: stats.pareto(0.9, scale=x[:, 0]), "mean must be finite, but is inf"),
        (lambda x: stats.expon(scale=-x[:, 0]), "must be finite, but is nan"),
        (lambda x: stats.expon(scale=x), r"parameters has shape \(\d+, 1\)"),
        (lambda x: np.full(len(x), np.nan), "an outcome must be a finite number"),
        (lambda x: np.ones(3), r"distribution has shape \(3,\)"),
        (lambda x: "slow", "distribution must be an array of numbers"),
    ],
)
def test_a_bad_distribution_is_refused(distribution, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("CORA-v0", scenario=world(distribution))


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="Did you mean 'lower'"):
        Outcomes(pareto, "low", 1)
    with pytest.raises(TypeError, match="limit must be a number or a function"):
        Outcomes(pareto, "lower", "x > 1")
    with pytest.raises(ValueError, match="needs real numbers, but these users answer only yes"):
        gym.make("CORA-v0", objective="outcome")
    with pytest.raises(ValueError, match="needs ratings, but these users answer real numbers"):
        gym.make("CORA-v0", scenario=world(pareto), objective="rating")


def test_a_frame_is_drawn_where_the_map_reaches_past_the_distributions_parameters():
    env = gym.make(
        "CORA-v0", scenario=world(lambda x: stats.expon(scale=x[:, 0] - 0.9)), render_mode="ansi"
    )
    env.reset(seed=0)
    rows = env.render().splitlines()[1:19]
    assert set(rows[0]) == {"|", "."} and set(rows[-1]) == {"|", " "}  # Chances of 0.24, and 0.
