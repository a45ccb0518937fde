"""Policies from elsewhere, in a world with options."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from cora_gym import Options, Scenario
from cora_train import evaluate

JOBS = Scenario(
    users=lambda rng, n: rng.uniform(0, 3, (n, 1)),
    complaint=lambda x: np.abs(x[:, 0] - x[:, -1]) / 3,
    options=Options([0.1, 0.4, 0.5]),
    budget=1.5,
    horizon=20,
)


def compared(policy, scenario):
    return evaluate([policy], scenario, trials=2, workers=1).table.complaint_rate[0]


def by_hand(act, scenario):
    env, chances, options = gym.make("CORA-v0", scenario=scenario), [], set()
    for seed in range(2):
        obs, _ = env.reset(seed=seed)
        for _ in range(scenario.horizon):
            obs, *_, info = env.step(act(obs))
            chances.append(info["complaint_probability"])
            options.update(info["option"].tolist())
    assert len(options) > 1
    return pytest.approx(np.mean(chances))


@pytest.mark.parametrize("algorithm, places", [(PPO, 1), (PPO, 3), (DQN, 1)])
def test_a_plain_model_scores_what_a_loop_gives_it(algorithm, places, tmp_path):
    scenario = replace(JOBS, users_per_slot=places)
    model = algorithm("MlpPolicy", gym.make("CORA-v0", scenario=scenario), seed=0)
    for name, weights in model.policy.named_parameters():
        weights.data *= "bias" not in name  # Or an untrained one would always choose the same.
    model.save(path := tmp_path / "model.zip")
    wanted = by_hand(lambda obs: model.predict(obs, deterministic=True)[0], scenario)
    assert compared(model, scenario) == wanted
    assert compared((path, {"vecnormalize": False}), scenario) == wanted


@pytest.mark.parametrize(
    "function, places",
    [
        (lambda obs: int(obs[0] > 0), 1),
        (lambda obs: np.array([2 * (obs[0] > 0)]), 1),
        (lambda obs: (int(obs[0] > 0), 2), 2),
    ],
)
def test_a_function_returns_the_numbers_of_options(function, places):
    scenario = replace(JOBS, users_per_slot=places)
    assert compared(function, scenario) == by_hand(function, scenario)


def test_amounts_are_not_taken_for_options():
    with pytest.raises(ValueError, match="an option is a whole number"):
        compared(lambda obs: 0.5, JOBS)
    with pytest.raises(ValueError, match=r"trained for .*Box\(-1.0, 1.0.*has .*Discrete\(3\)"):
        compared(PPO("MlpPolicy", gym.make("CORA-v0")), JOBS)
