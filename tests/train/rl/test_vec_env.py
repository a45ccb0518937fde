import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import cora_agents
from cora_train.rl.vec_env import SB3VecEnv


@pytest.mark.parametrize("name", ["CORA-v0", "CORA-Edge-v0", "CORA-Video-v0"])
@pytest.mark.parametrize("ending", [{"horizon": 4}, {"horizon": 9, "max_episode_steps": 4}])
@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_it_equals_single_environments_over_several_episodes(name, ending, mode):
    ours = SB3VecEnv(gym.make_vec(name, 3, autoreset_mode=mode, **ending))
    theirs = DummyVecEnv([lambda: gym.make(name, **ending)] * 3)
    assert ours.seed(7) == theirs.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    rng = np.random.default_rng(0)
    for step in range(1, 10):
        actions = rng.uniform(-1, 1, (3, *ours.action_space.shape)).astype(np.float32)
        (*got, infos), (*wanted, their_infos) = ours.step(actions), theirs.step(actions)
        for a, b in zip(got, wanted, strict=True):
            np.testing.assert_array_equal(a, b, strict=True)
        assert got[2].all() == (step % 4 == 0)
        assert list(ours.info["cost"]) == [info["cost"] for info in their_infos]
        assert ("terminal_observation" in infos[0]) == (step % 4 == 0)
        assert data_equivalence(infos, their_infos, exact=True)
        assert data_equivalence(ours.reset_infos, theirs.reset_infos, exact=True)


def test_sb3_trains_monitors_and_evaluates_on_it():
    env = VecMonitor(SB3VecEnv(gym.make_vec("CORA-v0", 8, horizon=10)), None, ("complaint",))
    model = PPO("MlpPolicy", env, n_steps=16, seed=0).learn(128)
    assert [episode["l"] for episode in model.ep_info_buffer] == [10] * 8
    assert evaluate_policy(model, env, 8, return_episode_rewards=True)[1] == [10] * 8


def test_attributes_methods_and_pictures():
    env = SB3VecEnv(gym.make_vec("CORA-v0", 2, theta=7, render_mode="rgb_array"))
    obs = env.reset()
    assert env.get_attr("theta", 1) == [7]
    assert env.env_method("decode", obs[0])[1].slots_left == 6000
    assert env.render().shape[2] == 3
    with pytest.raises(ValueError, match="include them all"):
        env.set_attr("note", 1, indices=0)
    with pytest.raises(ValueError, match="budget is fixed"):
        env.set_attr("budget", 1)
    env.set_options({"budget": 1})
    with pytest.raises(ValueError, match="budget is fixed"):
        env.reset()


def test_a_seed_and_options_hold_for_one_reset():
    ours = SB3VecEnv(gym.make_vec("CORA-v0", 2))
    theirs = DummyVecEnv([lambda: gym.make("CORA-v0")] * 2)
    ours.set_options([{}, {"budget": 1}])
    with pytest.raises(ValueError, match="the same options"):
        ours.reset()
    assert ours.seed(7) == theirs.seed(7)
    for _ in range(2):
        np.testing.assert_array_equal(ours.reset(), theirs.reset())


def test_a_single_environment_is_refused():
    with pytest.raises(TypeError, match="make_vec"):
        SB3VecEnv(gym.make("CORA-v0"))


@pytest.mark.parametrize("name", ["CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"])
def test_plain_ppo_trains_and_acts_as_an_agent_where_users_stay(name):
    venv = SB3VecEnv(gym.make_vec(name, 2, horizon=6, history=4))
    model = PPO("MlpPolicy", venv, n_steps=8, batch_size=16, n_epochs=1, seed=0).learn(16)
    env = gym.make(name, horizon=6, history=4)
    agent, (obs, info) = cora_agents.make(model, env), env.reset(seed=0)
    agent.reset(info)
    for _ in range(6):
        action = agent.act(obs)
        np.testing.assert_allclose(action, model.predict(obs, deterministic=True)[0], atol=1e-5)
        obs = env.step(action)[0]
