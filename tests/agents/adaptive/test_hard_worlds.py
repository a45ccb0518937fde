"""Ratings, unknown effects, many features and cycles: each part alone, and then the agent."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import expit, ndtr

import cora_gym
from cora_agents.adaptive import forecast, screening
from cora_agents.adaptive.effects import effect_for
from cora_agents.adaptive.memory import Data, Memory
from cora_agents.adaptive.response import response_for
from cora_agents.planning.slots import Slots
from cora_gym import Scenario
from cora_gym.core import effect


def gain_against_oracle(run, key="complaint_probability", **keywords):
    none, agent, oracle = (
        run(name, **keywords)[key].mean() for name in ("none", "adaptive", "oracle")
    )
    return (none - agent) / (none - oracle)


@pytest.fixture(autouse=True)
def _small_bound(monkeypatch):
    monkeypatch.setattr("cora_agents.planning.bound._USERS_ONE_RESOURCE", (4000, 1000))
    monkeypatch.setattr("cora_agents.planning.bound._USERS_SEVERAL", (1500, 500))


@pytest.mark.parametrize("seed", range(4))
def test_screening_finds_a_line_a_curve_and_a_product_among_noise(seed):
    rng = np.random.default_rng(seed)
    x = np.vstack([rng.normal(size=(60, 3000)), np.ones(3000)])
    truth = expit(-x[0] + x[7] + np.abs(x[20]) - 0.8 + x[31] * x[45])
    data, moved = Data(x, 1.0 * (rng.random(3000) < truth), np.ones(3000)), np.arange(60) == 0
    chosen = set(np.flatnonzero(screening.select(data, moved, moved)))
    assert chosen >= {0, 7, 20, 31, 45}
    assert len(chosen) <= 7


def test_it_plays_where_no_feature_matters_or_has_been_moved(run):
    noise = Scenario(
        users=lambda rng, n: rng.normal(size=(n, 12)),
        complaint=lambda x: np.full(len(x), 0.3),
        options=cora_gym.Options([0.0, 1.0], features=[0.0, 1.0]),
        budget=0.5,
        horizon=40,
        history=100,
    )
    assert run("adaptive", scenario=noise)["allocation"].mean() <= 0.5


@pytest.mark.parametrize("seed", range(4))
def test_the_forecast_tells_noise_from_a_cycle_and_continues_its_phase(seed):
    rng, slots = np.random.default_rng(seed), np.arange(2000)
    assert not forecast.varies(rng.random(1500))
    rush = slots % (400 + 30 * seed) > 300
    needs = 1.0 * (rng.random(2000) < np.where(rush, 0.7, 0.1))
    past = forecast.Forecast(gym.make("CORA-v0", horizon=2000).unwrapped.problem, 1)
    for now in (1000, 1250, 1700):
        assert forecast.varies(needs[:now])
        rows = past.like_the_future(needs[:now], 250)
        assert rush[rows].mean() == pytest.approx(rush[now : now + 250].mean(), abs=0.1)


def test_the_link_gives_the_probability_of_a_complaint():
    """With the members' part done exactly, on an ordered probit."""
    rng, response = (
        np.random.default_rng(0),
        response_for(gym.make("CORA-Rating-v0").unwrapped.problem, 1),
    )
    quality = rng.uniform(1, 10, 3000)
    values = (10 - np.clip(np.round(quality + rng.normal(0, 1.2, (300, 3000))), 1, 10)) / 9
    predictions = response.labelled(0, Data(None, values, 1.0)).y.mean(axis=0)
    response.fit(0, Data(np.ones((1, 3000)), values[0], np.ones(3000)), predictions)
    found = response.expected(np.array([0]), predictions[None])[0]
    assert np.abs(found - ndtr((4.5 - quality) / 1.2)).mean() < 0.02
    assert response.weights[0] > 4


def test_the_network_learns_the_delay_of_a_task():
    env, rng = gym.make_vec("CORA-Offload-v0", 1, enforce_budget=False), np.random.default_rng(0)
    obs, history = env.reset(seed=0)
    model, errors = effect_for(env.problem, history["history_features"], np.array([0])), []
    for _ in range(400):
        view = env.decode(obs)
        slots = Slots(view.features, view.coefficients, view.caps, view.present)
        obs, *_, info = env.step(env.encode(view.caps * rng.random(2) ** 2))
        guess = effect.move(*model.moved(slots, info["allocation"], 0)[:3])
        errors.append(np.abs(guess / info["features_after"] - 1).max())
        model.learn(slots, info["allocation"], info["features_after"])
    assert np.median(errors[-100:]) < 0.02 < 0.1 < np.median(errors[:8])


@pytest.mark.slow
def test_it_finds_that_resources_need_each_other(run):
    both = Scenario(
        lambda rng, n: rng.normal(size=(n, 1)),
        lambda x: expit(-10 * x[:, 0]),
        None,
        caps=[3, 3],
        budget=[0.2, 0.2],
        horizon=1200,
        effect=lambda x, r: x + np.sqrt(r.prod(axis=1, keepdims=True)),
    )
    assert gain_against_oracle(run, scenario=both, trials=1) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "key"), [("complaint", "complaint_probability"), ("rating", "expected_rating")]
)
def test_it_pursues_either_objective_with_late_and_missing_ratings(run, objective, key):
    keywords = {"horizon": 1000, "feedback_delay": 5, "feedback_rate": 0.7, "objective": objective}
    assert gain_against_oracle(run, key, env_id="CORA-Rating-v0", trials=1, **keywords) > 0.9


def test_in_short_episodes_ratings_beat_the_same_answers_as_yes_or_no(run):
    rated = gym.make("CORA-Rating-v0", horizon=100, history=30).unwrapped.scenario
    plain = replace(rated, complaint=lambda x: rated.complaint(x))
    with_ratings, without = (run("adaptive", scenario=s, trials=16)["rate"] for s in (rated, plain))
    assert with_ratings < without - 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least"), [("features-100", 0.93), ("rush-hours", 0.88), ("hidden-z", 0.93)]
)
def test_it_holds_up_in_the_benchmarks_worlds(run, name, least):
    scenario = replace(
        cora_gym.bench_world(name)["scenario"], horizon=3000 if name == "rush-hours" else 1000
    )
    assert gain_against_oracle(run, scenario=scenario, trials=1) > least


@pytest.mark.parametrize("chance", [0.3, 0.04, 0.96, 0.001])
def test_the_memory_is_longer_where_nearly_all_answers_are_the_same(chance):
    rng, problem = np.random.default_rng(0), gym.make("CORA-v0").unwrapped.problem
    x, y = rng.normal(size=(1, 30_000, 2)), 1.0 * (rng.random((1, 30_000)) < chance)
    memory, restored = (Memory(problem, x[:, :0], y[:, :0]) for _ in range(2))
    memory.add(x, y, np.ones(y.shape, bool))
    rare = np.flatnonzero(y[0, ::-1] == (chance < 0.5))
    kept = np.clip(rare[599] + 1 if len(rare) >= 600 else np.inf, 8000, 24_000)
    np.testing.assert_array_equal(memory.data(0).y, y[0, -int(kept) :])
    restored.restore(memory.state())
    np.testing.assert_array_equal(restored.data(0).x, memory.data(0).x)


def noisy(low, high, **sizes):
    """A threshold on two of five features, between these chances of a complaint."""
    return Scenario(
        lambda rng, n: rng.normal(size=(n, 5)),
        lambda x: low + (high - low) * expit(5 * (x[:, 1] / 2 - x[:, 0])),
        np.eye(5, 1),
        caps=[2.5],
        budget=0.2,
        **sizes,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "trials", "least"),
    [
        (noisy(0.005, 0.05, horizon=3000, history=6000), 3, 0.75),
        (noisy(0.1, 0.25, horizon=2500, history=1500), 3, 0.7),
        (noisy(0.05, 0.85, horizon=400, history=0), 12, 0.84),
    ],
)
def test_it_finds_a_faint_threshold_and_one_from_a_cold_start(run, world, trials, least):
    assert gain_against_oracle(run, scenario=world, trials=trials) > least
