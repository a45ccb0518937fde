"""A seed gives the episode that it gave when it was released, and stored specs still load."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import cora_gym
from cora_gym.scenarios import PRESETS, suite

STORED = Path(__file__).parent / "format-1"
IDS = ["CORA-v0", "CORA-YouTube-v0", "CORA-Hetero-v0", "CORA-Edge-v0", "CORA-Drift-v0"]
LATER_IDS = ["CORA-Rating-v0", "CORA-Offload-v0", "CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"]
FEEDBACK = {"plain": {}, "late": {"feedback_delay": 3, "feedback_rate": 0.5}}
SPECS = json.loads((STORED / "specs.json").read_text("utf-8"))


def actions(env):
    horizon, space, rng = env.unwrapped.problem.horizon, env.action_space, np.random.default_rng(0)
    if options := env.unwrapped.problem.options:  # Mostly the first, so that the budget lasts.
        shape = (horizon, *space.shape)
        return rng.integers(len(options.names), size=shape) * (rng.random(shape) < 0.2)
    return rng.uniform(-1.2, 0.2, (horizon, *space.shape)).astype("f4")


def replay(env):
    """An episode as it was recorded: 25 of its steps, and sums over all of them."""
    horizon = env.unwrapped.problem.horizon
    first, history = env.reset(seed=7)
    steps = []
    for action in actions(env):
        observation, reward, _, _, info = env.step(action)
        steps.append({"observation": observation, "reward": reward, **info})
    episode = {key: history[key][::20] for key in ("history_features", "history_complaints")}
    for key in steps[0]:
        values = np.array([step[key] for step in steps])
        episode[key] = values[np.linspace(0, horizon - 1, 25).astype(int)]
        episode[f"{key} sum"] = values.sum(axis=0, dtype=float)
    return episode | {"first": first}


def recorded(file, prefix):
    with np.load(file) as arrays:
        return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.parametrize("env_id", IDS)
def test_an_episode_is_the_recorded_one(env_id, feedback):
    expected = recorded(STORED / "episodes.npz", f"{env_id} {feedback} ")
    assert len(expected) == 25
    assert_episode(replay(gym.make(env_id, **FEEDBACK[feedback])), expected)


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.parametrize("env_id", LATER_IDS)
def test_an_episode_of_a_later_id_is_the_recorded_one(env_id, feedback):
    expected = recorded(STORED.parent / "release-0.3/ids.npz", f"{env_id} {feedback} ")
    assert len(expected) >= 25
    assert_episode(replay(gym.make(env_id, **FEEDBACK[feedback])), expected)


def test_every_id_has_a_recorded_episode():
    assert {preset.id for preset in PRESETS.values()} == {*IDS, *LATER_IDS}


@pytest.mark.parametrize("name", suite.WORLDS)
def test_an_episode_of_a_benchmark_world_has_the_recorded_sums(name):
    expected = recorded(STORED.parent / "release-0.3/worlds.npz", f"{name} ")
    assert len(expected) >= 11
    assert_episode(replay(gym.make("CORA-v0", **cora_gym.bench_world(name))), expected)


def assert_episode(episode, recorded):
    for key, expected in recorded.items():
        # Processors differ in the last bit, which for an observation is that of a float32.
        tolerance = 1e-6 if key in ("first", "observation", "observation sum") else 1e-9
        assert (episode[key].shape, episode[key].dtype) == (expected.shape, expected.dtype), key
        np.testing.assert_allclose(episode[key], expected, tolerance, tolerance, err_msg=key)


def test_the_spec_of_a_single_environment_makes_one_and_a_vector():
    spec = EnvSpec.from_json(json.dumps(SPECS[0]))
    single, vector = gym.make(spec), gym.make_vec(spec, 2)
    assert single.unwrapped.problem.budget == vector.unwrapped.problem.budget == [0.5]
    assert_alike(single, gym.make("CORA-YouTube-v0", budget=0.5))
    assert_alike(vector, gym.make_vec("CORA-YouTube-v0", 2, budget=0.5))


def test_the_spec_of_a_vector_makes_one():
    spec = EnvSpec.from_json(json.dumps(SPECS[1]))
    assert_alike(gym.make_vec(spec), gym.make_vec("CORA-Edge-v0", 2))


def assert_alike(stored, new):
    assert type(stored.unwrapped) is type(new.unwrapped)
    np.testing.assert_equal(stored.reset(seed=1), new.reset(seed=1))
    new.action_space.seed(0)
    for _ in range(5):
        action = new.action_space.sample()
        np.testing.assert_equal(stored.step(action), new.step(action))
