import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TQC, TRPO, MaskablePPO, RecurrentPPO

import cora_agents
from cora_gym import Options, Scenario
from cora_train import SB3VecEnv, evaluate

WORLD = {"horizon": 20, "enforce_budget": False}


def by_hand(model, memory=True, **keywords):
    env, chances = gym.make("CORA-v0", **WORLD, **keywords), []
    for seed in range(3):
        obs, state = env.reset(seed=seed)[0], None
        for _ in range(20):
            action, state = model.predict(obs, state if memory else None, deterministic=True)
            obs, *_, info = env.step(action)
            chances.append(info["complaint_probability"])
    return np.mean(chances)


@pytest.fixture(scope="module")
def recurrent():
    small = {"n_steps": 16, "batch_size": 16, "policy_kwargs": {"lstm_hidden_size": 8}}
    model = RecurrentPPO("MlpLstmPolicy", gym.make("CORA-v0"), seed=0, **small).learn(16)
    model.policy.action_net.weight.data *= 300
    return model


def test_a_recurrent_model_keeps_its_memory_within_a_trial(recurrent, tmp_path):
    recurrent.save(tmp_path / "lstm.zip")
    agents = {"live": recurrent, "zip": tmp_path / "lstm.zip"}
    rates = evaluate(agents, trials=3, batch_size=2, workers=1, **WORLD).table.complaint_rate
    assert rates.tolist() == pytest.approx([by_hand(recurrent)] * 2, abs=1e-5)
    assert abs(by_hand(recurrent) - by_hand(recurrent, memory=False)) > 1e-3


def test_only_the_member_that_resets_loses_its_memory(recurrent):
    env = gym.vector.SyncVectorEnv([lambda h=h: gym.make("CORA-v0", horizon=h) for h in (3, 20)])
    agent, (obs, info) = cora_agents.make(recurrent, env), env.reset(seed=0)
    agent.reset(info)
    state, starts = None, np.ones(2, bool)
    for _ in range(9):
        wanted, state = recurrent.predict(obs, state, starts, deterministic=True)
        np.testing.assert_allclose(action := agent.act(obs), wanted, atol=1e-4)
        obs, *_, info = env.step(action)
        agent.observe(info)
        starts = info.get("_history_features", np.zeros(2, bool))


@pytest.mark.parametrize(
    ("algorithm", "policy", "small", "form"),
    [
        (ARS, "MlpPolicy", {"n_delta": 2, "zero_policy": False}, {}),
        (ARS, "LinearPolicy", {"n_delta": 2}, {}),
        (TRPO, "MlpPolicy", {"n_steps": 16, "batch_size": 16}, {}),
        (TQC, "MlpPolicy", {"buffer_size": 99}, {}),
        (QRDQN, "MlpPolicy", {"buffer_size": 99}, {"discrete": 4}),
    ],
)
def test_the_other_algorithms_are_played_as_they_predict(algorithm, policy, small, form, tmp_path):
    model = algorithm(policy, gym.make("CORA-v0", **WORLD, **form), seed=0, **small).learn(32)
    model.save(tmp_path / "model.zip")
    table = evaluate({"live": model, "zip": tmp_path / "model.zip"}, trials=3, workers=1, **WORLD)
    assert table.table.complaint_rate.tolist() == pytest.approx(
        [by_hand(model, **form)] * 2, abs=1e-5
    )


@pytest.mark.parametrize("places", [1, 2])
def test_a_maskable_model_is_given_the_masks(places):
    scenario = Scenario(
        users=lambda rng, n: 1.0 * rng.integers(2, size=(n, 1)),
        complaint=lambda x: x[:, -1] / 2,
        options=Options([0, 1, 2], available=[[1, 1, 1], [1, 1, 0]], by=0),
        users_per_slot=places,
        budget=4,
        horizon=20,
    )
    venv = SB3VecEnv(gym.make_vec("CORA-v0", 4, scenario=scenario))
    model = MaskablePPO("MlpPolicy", venv, n_steps=8, batch_size=32, seed=0).learn(32)
    model.policy.action_net.bias.data[:] = torch.tensor([0.0, 5.0, 10.0] * places)

    def highest(obs):
        """Without masks, a user of kind 1 would ask for option 2 and get option 0."""
        return 2 - venv.env.decode(obs).features[:, 0].round()

    table = evaluate({"model": model, "highest": highest}, scenario, trials=3, workers=1).table
    assert table.complaint_rate[0] == table.complaint_rate[1]
