import gymnasium as gym
import numpy as np
import pytest
import torch
from torchrl.envs import GymEnv, GymWrapper, check_env_specs, default_info_dict_reader

import cora_gym  # noqa: F401


def half(tensordict):
    return tensordict.set("action", torch.zeros(*tensordict.shape, 1))


def plain(seed, steps):
    env = gym.make("CORA-v0")
    env.reset(seed=seed)
    return [env.step([0.0]) for _ in range(steps)]


@pytest.mark.parametrize("env_id", [name for name in gym.registry if name.startswith("CORA-")])
def test_every_id_passes_its_checks(env_id):
    check_env_specs(env := GymEnv(env_id, horizon=4))
    assert env.rollout(9)["next", "terminated"].ravel().tolist() == [False] * 3 + [True]


def test_rewards_and_costs_are_the_environments():
    env = GymEnv("CORA-v0")
    env.set_info_dict_reader(default_info_dict_reader(["cost"]))
    rollout = env.rollout(5, half, auto_reset=False, tensordict=env.reset(seed=3))["next"]
    steps = plain(3, 5)
    np.testing.assert_allclose(rollout["reward"].ravel(), [step[1] for step in steps], rtol=1e-6)
    np.testing.assert_allclose(rollout["cost"], [step[4]["cost"] for step in steps], rtol=1e-6)


VECTORS = {
    "num_envs": lambda **k: GymEnv("cora_gym:CORA-v0", num_envs=2, **k),
    "sync": lambda **k: GymWrapper(
        gym.make_vec("CORA-v0", 2, "sync", {"autoreset_mode": "SameStep"}, **k)
    ),
    "native": lambda **k: GymWrapper(gym.make_vec("CORA-v0", 2, autoreset_mode="Disabled", **k)),
}


def test_it_skips_frames_itself():
    assert GymEnv("CORA-v0", frame_skip=2, horizon=6).rollout(9).shape == (3,)


@pytest.mark.parametrize("kind", VECTORS)
def test_vectors_run_through_several_episodes(kind):
    env = VECTORS[kind](horizon=5)
    try:
        rollout = env.rollout(12, half, break_when_any_done=False)
    finally:
        env.close()
    assert rollout["next", "done"].squeeze(-1).tolist() == [[t % 5 == 4 for t in range(12)]] * 2
    slots_left = (rollout["observation"][..., -1] ** 2 * 10_000).round()
    assert slots_left.tolist() == [[5 - t % 5 for t in range(12)]] * 2


@pytest.mark.parametrize("env_id", ["CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"])
def test_the_native_vector_starts_each_episode_with_new_users(env_id):
    env = GymWrapper(gym.make_vec(env_id, 2, autoreset_mode="Disabled", horizon=3, history=4))
    env.set_seed(0)
    new = env.rollout(7, break_when_any_done=False)["observation"][..., -8:]
    assert new.all(dim=-1).tolist() == [[t % 3 == 0 for t in range(7)]] * 2
