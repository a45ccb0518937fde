"""Any policy enters a comparison, and scores what a plain loop gives it."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import LinearRegression
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import cora_agents
from cora_train import evaluate
from cora_train.compare.wrapping import read_wrappers

WORLD = {"horizon": 30, "enforce_budget": False}


def compared(agents):
    return evaluate(agents, trials=2, workers=1, **WORLD).table


def by_hand(act, wrap=lambda env: env, **keywords):
    rates = []
    for seed in range(2):
        env, done = wrap(gym.make("CORA-v0", **WORLD, **keywords)), False
        obs, _ = env.reset(seed=seed)
        while not done:
            obs, _, done, _, info = env.step(act(obs))
            rates.append(info["complaint_probability"])
    return pytest.approx(np.mean(rates), abs=1e-5)


def downhill(obs):
    return -obs[1:2]


class Ramp:
    """Has a memory of its own, which must not pass from one trial to the next."""

    level = -1.0

    def predict(self, obs):
        self.level += 0.05
        return [self.level]


class WithState:
    def predict(self, observation, state=None, deterministic=False):
        assert deterministic
        state = (-1.0 if state is None else state) + 0.05
        return np.array([state]), np.array(state)


def test_functions_and_objects_with_predict():
    regression = LinearRegression().fit(x := np.eye(10)[:, :9], -x[:, 1])
    layer = torch.nn.Linear(9, 1, bias=False)
    layer.weight.data = -torch.eye(9)[1:2]
    table = compared(
        [downhill, regression, layer, (lambda obs: -obs[1], {"samples": 7}), Ramp(), WithState()]
    )
    assert table.agent[0] == "downhill"
    assert [*table.complaint_rate[:4]] == [by_hand(downhill)] * 4
    ramp = iter(np.tile(-1 + 0.05 * np.arange(1, 31), 2))
    assert [*table.complaint_rate[4:]] == [by_hand(lambda _: [next(ramp)])] * 2
    assert table.samples.fillna(-1).tolist() == [-1, -1, -1, 7, -1, -1]


@pytest.mark.slow
def test_a_function_by_name_has_unknown_samples(cora, tmp_path):
    (tmp_path / "my_rule.py").write_text("def half(obs): return 0.0")
    flags = ["--horizon", 9, "--trials", 2, "--workers", 1, "--out", "out"]
    assert "unknown" in cora("compare", "--agents", "my_rule:half,none", *flags).stdout
    assert pd.read_csv(tmp_path / "out/results.csv").samples.isna().tolist() == [True, False]
    with pytest.raises(ValueError, match=r"must return an action of shape \(1,\), not None"):
        compared(lambda obs: None)


def lively(algorithm, env, **keywords):
    """A model whose actions depend strongly on what it sees."""
    small = {"learning_starts": 4, "buffer_size": 99, "batch_size": 8}
    small = small if algorithm in (SAC, DQN) else {"n_steps": 8}
    small |= {"batch_size": 8, "n_epochs": 1} if algorithm is PPO else {}
    model = algorithm("MlpPolicy", env, seed=0, **small, **keywords).learn(16)
    if hasattr(model.policy, "action_net"):
        model.policy.action_net.weight.data *= 100
    return model


def acting(model, prepare=lambda obs: obs):
    return lambda obs: model.predict(prepare(obs), deterministic=True)[0]


def test_a_model_is_played_behind_its_wrappers_with_their_statistics():
    def wrap(env):
        return gym.wrappers.RescaleAction(gym.wrappers.NormalizeObservation(env), 0.0, 1.0)

    def as_trained(env):
        env = wrap(env)
        env.env.obs_rms, env.env.update_running_mean = trained.env.obs_rms, False
        return env

    model = lively(PPO, trained := wrap(gym.make("CORA-v0")))
    table = compared({"env": (model, {"wrappers": model.get_env()})})
    assert table.complaint_rate[0] == by_hand(acting(model), as_trained)
    with pytest.raises(ValueError, match="a new NormalizeObservation lacks the statistics"):
        compared([(model, {"wrappers": wrap})])


def test_a_wrapper_that_keeps_the_spaces_is_not_missed(tmp_path):
    def wrap(env):
        return gym.wrappers.TransformObservation(env, np.tanh, env.observation_space)

    (model := lively(PPO, wrap(gym.make("CORA-v0")))).save(path := tmp_path / "model.zip")
    for source, cause in (model, "behind TransformObservation"), (path, "behind a wrapper"):
        with pytest.raises(ValueError, match=cause):
            compared([source])
    rate = compared([(path, {"wrappers": [wrap]})]).complaint_rate[0]
    assert rate == by_hand(acting(model), wrap)


def test_slots_that_a_wrapper_skips_are_scored_too():
    def skip(env):
        return gym.wrappers.MaxAndSkipObservation(env, 3)

    table = compared([(lambda obs: 0.0, {"wrappers": skip})])
    assert table.complaint_rate[0] == by_hand(lambda obs: [0.0])


def saved_after_set_env(algorithm, normalized, path):
    """`load` with an environment drops the last observation. Gives the model and its VecEnv."""
    env = make_vec_env("CORA-v0", 1)
    env = VecNormalize(env, norm_obs=normalized is True) if normalized else env
    lively(algorithm, env).save(path)
    (model := algorithm.load(path, env=env)).save(path)
    return model, env


@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC])
@pytest.mark.parametrize("normalized", [False, True, "rewards"])
def test_normalisation_is_known_after_set_env(algorithm, normalized, tmp_path, recwarn):
    model, env = saved_after_set_env(algorithm, normalized, path := tmp_path / "model.zip")
    single = gym.make("CORA-v0")
    obs, _ = single.reset(seed=0)
    if normalized is True:
        with pytest.raises(ValueError, match="trained with VecNormalize"):
            cora_agents.make(path, single)
        env.save(tmp_path / "vecnormalize.pkl")
    else:  # The statistics of another model.
        VecNormalize(env).save(tmp_path / "vecnormalize.pkl")
    wanted = acting(model)(env.normalize_obs(obs) if normalized else obs)
    np.testing.assert_allclose(cora_agents.make(path, single).act(obs), wanted, atol=1e-5)
    only_the_optimiser_shows_it = normalized == "rewards" or (algorithm is SAC and not normalized)
    deprecated = [each for each in recwarn if "deprecated: say vecnormalize" in str(each.message)]
    assert len(deprecated) == only_the_optimiser_shows_it


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("normalized", [False, True])
def test_the_keyword_settles_normalisation_without_a_warning(normalized, tmp_path):
    model, env = saved_after_set_env(SAC, normalized, path := tmp_path / "model.zip")
    VecNormalize(env).save(tmp_path / "vecnormalize.pkl")  # Another model's.
    answer, act = False, acting(model)
    if normalized:
        env.save(answer := tmp_path / "own.pkl")
        act = acting(model, env.normalize_obs)
    table = compared(
        [(path, {"vecnormalize": answer}), f"{path}(vecnormalize={answer}, samples=1)"]
    )
    assert [*table.complaint_rate] == [by_hand(act)] * 2


def test_normalisation_that_wrappers_hide_is_asked_for(tmp_path):
    def wrap(env):
        return gym.wrappers.TransformObservation(env, np.tanh, env.observation_space)

    env = VecNormalize(make_vec_env("CORA-v0", 1, wrapper_class=wrap))
    (model := lively(SAC, env)).save(path := tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="played without.*vecnormalize=FILE"):
        cora_agents.make(path, wrap(gym.make("CORA-v0")))
    table = compared([(path, {"wrappers": wrap, "vecnormalize": env})])
    assert table.complaint_rate[0] == by_hand(acting(model, env.normalize_obs), wrap)


@pytest.mark.parametrize("name", ["_last_obs", "_last_original_obs"])
def test_without_a_private_name_of_sb3_the_user_is_asked(name, tmp_path):
    model = lively(PPO, env := VecNormalize(make_vec_env("CORA-v0", 1)))
    delattr(model, name)
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(ValueError, match="say vecnormalize=FILE"):
        compared([path])
    table = compared({"object": model, "zip": (path, {"vecnormalize": env})})
    assert [*table.complaint_rate] == [by_hand(acting(model, env.normalize_obs))] * 2


def test_a_copied_wrapper_has_the_spec_of_its_new_environment():
    trained = gym.wrappers.RescaleAction(gym.make("CORA-v0", horizon=7), 0.0, 1.0)
    assert trained.spec.kwargs["horizon"] == 7
    (copied,), _ = read_wrappers(trained)
    assert copied(gym.make("CORA-v0", horizon=9)).spec.kwargs["horizon"] == 9


def test_stacked_frames_start_anew_in_each_episode():
    def stacked():
        return VecFrameStack(make_vec_env("CORA-v0", 1, 0, env_kwargs={"horizon": 3}), 2)

    model, theirs, ours = lively(PPO, stacked()), stacked(), gym.make("CORA-v0", horizon=3)
    agent, frames = cora_agents.make(model, ours), theirs.reset()
    for seed in (0, None):
        obs, info = ours.reset(seed=seed)
        agent.reset(info)
        for _ in range(3):
            np.testing.assert_allclose(
                action := agent.act(obs), acting(model)(frames)[0], atol=1e-5
            )
            obs, frames = ours.step(action)[0], theirs.step(action[None])[0]


def test_dqn_trains_and_is_compared(tmp_path):
    (model := lively(DQN, gym.make("CORA-v0", discrete=6))).save(tmp_path / "dqn.zip")
    table = compared(
        {"live": model, "zip": tmp_path / "dqn.zip", "rule": (lambda obs: 0, {"discrete": 6})}
    )
    assert [*table.complaint_rate[:2]] == [by_hand(acting(model), discrete=6)] * 2
    assert table.spend[2] == 0

    class Other(gym.ActionWrapper):
        action_space = gym.spaces.Discrete(6)

        def action(self, action):
            return np.array([action / 6])

    lively(DQN, Other(gym.make("CORA-v0"))).save(tmp_path / "other.zip")
    with pytest.raises(ValueError, match="give them as `wrappers`"):
        compared([tmp_path / "other.zip"])
    table = evaluate([lambda obs: 0, "uniform"], discrete=6, trials=2, workers=1, **WORLD).table
    assert table.spend[0] == 0 < table.spend[1]
