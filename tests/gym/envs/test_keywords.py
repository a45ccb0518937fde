"""Settings that cannot change, the opt-in forms, and the keywords of Gymnasium's own vectors."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode

from cora_gym import Scenario

CHANGES = {
    "budget": 1,
    "horizon": 5,
    "history": 0,
    "theta": 3.0,
    "enforce_budget": False,
    "reward": "complaint",
    "feedback_delay": 2,
    "feedback_rate": 0.5,
    "ground_truth": "quadrant",
    "scenario": "other.toml",
}


@pytest.mark.parametrize(("name", "value"), CHANGES.items())
def test_a_setting_is_never_dropped_in_silence(name, value):
    single, native = gym.make("CORA-v0", max_episode_steps=9), gym.make_vec("CORA-v0", 2)
    sync = gym.make_vec("CORA-v0", 2, "sync", max_episode_steps=9)
    for change in (
        *(lambda env=env: env.reset(options={name: value}) for env in (single, native, sync)),
        lambda: single.set_wrapper_attr(name, value),
        lambda: sync.set_attr(name, value),
        lambda: setattr(native, name, value),
    ):
        with pytest.raises(ValueError, match=f"{name} is fixed when the environment is made"):
            change()


def test_options_that_change_nothing_pass_and_others_are_named():
    env = gym.make("CORA-v0")
    env.reset(options={"budget": 10, "ground_truth": "posterior", "minari_autoseed": False})
    with pytest.warns(UserWarning, match="ignores the reset option 'budgte'"):
        env.reset(options={"budgte": 1})
    with pytest.raises(ValueError, match="read-only"):
        env.unwrapped.problem.budget[0] = 1


def test_each_resource_has_its_own_cost():
    env = gym.make("CORA-Edge-v0", enforce_budget=False).unwrapped
    present = env.decode(env.reset(seed=0)[0]).present
    info = env.step(env.encode(np.outer(present / present.sum(), [7.0, 0, 9])))[4]
    assert info["resource_costs"] == pytest.approx([2.8, 0, 0.5], rel=1e-5)
    assert info["cost"] == pytest.approx(1.1, rel=1e-5)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, "SameStep", AutoresetMode.DISABLED])
@pytest.mark.parametrize("limit", [3, 5, 9])
def test_the_native_vector_ends_and_resets_as_gymnasiums_own(mode, limit):
    keywords = {"horizon": 5, "history": 4, "max_episode_steps": limit}
    native = gym.make_vec("CORA-v0", 2, autoreset_mode=mode, **keywords)
    sync = gym.make_vec("CORA-v0", 2, "sync", {"autoreset_mode": mode}, **keywords)
    assert native.metadata["autoreset_mode"] == native.autoreset_mode == AutoresetMode(mode)
    runs = []
    for env in native, sync:
        runs.append([env.reset(seed=3)])
        for action in np.random.default_rng(0).uniform(-1, 1, (14, 2, 1)).astype(np.float32):
            runs[-1].append(step := env.step(action))
            if mode is AutoresetMode.DISABLED and (step[2] | step[3]).all():
                runs[-1].append(env.reset(options={"reset_mask": np.ones(2, bool)}))
        runs[-1].append(env.reset(seed=[1, None]))
    assert data_equivalence(*runs, exact=True)


def test_a_vector_without_autoreset_asks_for_a_reset():
    env = gym.make_vec("CORA-v0", 2, horizon=1, autoreset_mode="Disabled")
    first, _ = env.reset(seed=[None, 4])
    assert (first[1] == gym.make("CORA-v0", horizon=1).reset(seed=4)[0]).all()
    env.step(np.zeros((2, 1)))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros((2, 1)))
    with pytest.raises(ValueError, match="Did you mean 'SameStep'"):
        gym.make_vec("CORA-v0", 2, autoreset_mode="same_step")


def test_discrete_choices_run_from_nothing_to_the_cap():
    env = gym.make("CORA-v0", discrete=5, enforce_budget=False).unwrapped
    check_env(env, skip_render_check=True)
    assert env.action_space == gym.spaces.Discrete(5)
    obs, _ = env.reset(seed=0)
    for choice in range(5):
        cap = env.decode(obs).caps[0, 0]
        obs, *_, info = env.step(choice)
        assert info["allocation"][0, 0] == pytest.approx(cap * choice / 4, rel=1e-6, abs=0)
    for wrong in (5, -1, 0.5, [1, 1]):
        with pytest.raises(ValueError, match=r"integers from 0 to 4|must have shape"):
            env.step(wrong)


def test_discrete_choices_cover_every_user_and_resource():
    two = Scenario(
        lambda rng, n: rng.random((n, 2)), lambda x: 0 * x[:, 0], np.eye(2), [2, 4], [9, 9]
    )
    env = gym.make_vec("CORA-v0", 9, scenario=two, discrete=3)
    env.reset(seed=0)
    given = env.step(np.arange(9))[4]["allocation"][:, 0]
    assert given.tolist() == [[*pair] for pair in itertools.product([0, 1, 2], [0, 2, 4])]
    edge = gym.make("CORA-Edge-v0", discrete=3)
    assert edge.action_space == gym.spaces.MultiDiscrete([3] * 12)
    edge.reset(seed=0)
    assert edge.step([1, 0, 2] + [0] * 9)[4]["allocation"][0].tolist() == [5, 0, 100]


@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 2, **k)])
def test_fixed_info_has_the_same_layout_at_reset_and_the_same_episode(make):
    fixed, usual = make("CORA-Edge-v0", fixed_info=True), make("CORA-Edge-v0")
    (obs, blank), (same, history) = fixed.reset(seed=1), usual.reset(seed=1)
    action = usual.action_space.sample()
    step = fixed.step(action)
    assert data_equivalence((obs, step), (same, usual.step(action)), exact=True)
    layouts = [{k: (v.shape, v.dtype) for k, v in info.items()} for info in (blank, step[4])]
    assert layouts[0] == layouts[1]
    for key, value in fixed.unwrapped.history_info.items():
        assert (value == history[key]).all()
