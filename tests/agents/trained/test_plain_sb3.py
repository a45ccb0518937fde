"""Stable-Baselines3 on the environments, with none of our training code."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

import cora_agents
from cora_agents.trained.policy import freeze
from cora_gym.scenarios import PRESETS
from cora_train import evaluate
from cora_train.runner.fingerprint import fingerprint

IDS = [preset.id for preset in PRESETS.values()]


def small_ppo(env):
    return PPO("MlpPolicy", env, n_steps=64, n_epochs=2, seed=0).learn(128)


@pytest.fixture(scope="module")
def model():
    return small_ppo(gym.make("CORA-v0", horizon=50))


@pytest.mark.parametrize("name", IDS)
def test_check_env_has_nothing_to_say(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(name, horizon=20))


@pytest.mark.parametrize("name", IDS)
def test_it_is_not_taken_for_a_goal_environment(name):
    assert not gym.make(name).has_wrapper_attr("compute_reward")


def test_make_vec_env_can_render():
    env = make_vec_env("CORA-v0", 1, env_kwargs={"horizon": 5})
    env.reset()
    assert env.render_mode == "rgb_array"
    assert env.render().shape[2] == 3


@pytest.mark.slow
def test_workers_find_the_id_and_evaluate_policy_counts_whole_episodes():
    env = make_vec_env(
        "cora_gym:CORA-v0",
        2,
        env_kwargs={"horizon": 30},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    try:
        returns, lengths = evaluate_policy(small_ppo(env), env, 4, return_episode_rewards=True)
    finally:
        env.close()
    assert lengths == [30] * 4
    assert max(returns) < 0


def test_a_model_and_its_zip_enter_a_comparison(model, tmp_path):
    model.save(tmp_path / "ppo.zip")
    agents = {"model": model, "zip": tmp_path / "ppo.zip"}
    table = evaluate(agents, horizon=50, trials=3, workers=1).table
    assert table.complaint_rate[0] == table.complaint_rate[1] < table.no_resource[0]
    assert list(table.samples) == [128, 128]


@pytest.mark.parametrize(
    ("algorithm", "keywords"), [(PPO, {}), (PPO, {"use_sde": True}), (SAC, {}), (TD3, {})]
)
def test_the_agent_acts_as_the_model_does(algorithm, keywords, tmp_path):
    env = gym.make("CORA-Edge-v0")
    own = algorithm("MlpPolicy", env, seed=0, **keywords)
    own.save(tmp_path / "own.zip")
    obs, _ = env.reset(seed=0)
    action = cora_agents.make(tmp_path / "own.zip", env).act(obs)
    np.testing.assert_allclose(action, own.predict(obs, deterministic=True)[0], atol=1e-5)


def test_actions_depend_on_neither_the_batch_nor_the_threads(model):
    many, one = gym.make_vec("CORA-v0", 70), gym.make("CORA-v0")
    obs, _ = many.reset(seed=5)
    together = cora_agents.make(model, many, 5).act(obs)
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        alone = [cora_agents.make(model, one, 5 + i).act(obs[i]) for i in range(70)]
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(before)
    np.testing.assert_array_equal(together, alone)


def test_a_frozen_model_travels_and_ignores_later_training():
    own = small_ppo(gym.make("CORA-v0", horizon=50))
    frozen = freeze(own)
    before = fingerprint(frozen)
    own.learn(64)
    assert fingerprint(pickle.loads(pickle.dumps(frozen))) == before
    assert fingerprint(freeze(own)) != before


def test_normalisation_is_applied_and_a_zip_without_it_is_refused(tmp_path):
    normalizer = VecNormalize(make_vec_env("CORA-v0", 1, env_kwargs={"horizon": 50}))
    own, env = small_ppo(normalizer), gym.make("CORA-v0")
    own.save(path := tmp_path / "best_model.zip")
    with pytest.raises(ValueError, match=r"VecNormalize.*vecnormalize\.pkl"):
        cora_agents.make(path, env)
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        cora_agents.make(PPO.load(path), env)
    normalizer.save(tmp_path / "vecnormalize.pkl")
    obs, _ = env.reset(seed=0)
    wanted = own.predict(normalizer.normalize_obs(obs), deterministic=True)[0]
    assert not np.allclose(wanted, own.predict(obs, deterministic=True)[0], atol=1e-4)
    for source in own, path:
        np.testing.assert_allclose(cora_agents.make(source, env).act(obs), wanted, atol=1e-6)


@pytest.mark.parametrize("steps", [7, 10])
def test_a_trained_off_policy_model_needs_statistics_only_if_it_had_them(steps, tmp_path):
    env, raw = gym.make("CORA-v0"), make_vec_env("CORA-v0", 1, env_kwargs={"horizon": 10})
    (own := SAC("MlpPolicy", raw, buffer_size=100, seed=0).learn(steps)).save(tmp_path / "raw.zip")
    obs, _ = env.reset(seed=0)
    action = cora_agents.make(tmp_path / "raw.zip", env).act(obs)
    np.testing.assert_allclose(action, own.predict(obs, deterministic=True)[0], atol=1e-5)
    scaled = SAC("MlpPolicy", VecNormalize(raw), buffer_size=100, seed=0).learn(steps)
    scaled.save(tmp_path / "scaled.zip")
    with pytest.raises(ValueError, match="VecNormalize"):
        cora_agents.make(tmp_path / "scaled.zip", env)


def test_a_model_of_wrapped_observations_is_refused():
    wrapped = PPO("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make("CORA-v0")))
    with pytest.raises(ValueError, match="trained for observations"):
        cora_agents.make(wrapped, gym.make("CORA-v0"))


def test_other_spaces_and_other_files_are_refused(model, tmp_path):
    with pytest.raises(ValueError, match=r"trained for observations .* but the scenario has"):
        cora_agents.make(model, gym.make("CORA-Edge-v0"))
    (tmp_path / "notes.zip").write_text("not a model")
    with pytest.raises(ValueError, match="neither a run folder"):
        cora_agents.make(tmp_path / "notes.zip", gym.make("CORA-v0"))


def test_a_model_that_saves_its_policy_whole_enters_as_sbx_does(tmp_path):
    class Whole(PPO):
        def _get_torch_save_params(self):
            return [], []

        def _excluded_save_params(self):
            return [name for name in super()._excluded_save_params() if name != "policy"]

    env = gym.make("CORA-v0", horizon=50)
    model = Whole("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    model.save(path := tmp_path / "whole.zip")
    obs, _ = env.reset(seed=1)
    expected = model.predict(obs, deterministic=True)[0]
    frozen = freeze(model)
    model.learn(64)
    for source in frozen, path:
        agent = cora_agents.make(source, env)
        np.testing.assert_allclose(agent.act(obs), expected, atol=1e-6)
        assert agent.samples == 64
