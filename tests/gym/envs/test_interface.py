"""The Gymnasium contract, and the faults that users of such environments run into."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import cora_gym
from cora_gym.scenarios import PRESETS

IDS = [preset.id for preset in PRESETS.values()]
LATE = {"feedback_delay": 3, "feedback_rate": 0.5}
every_id = pytest.mark.parametrize("env_id", IDS)


def actions(env, count, seed=0):
    shape = (count, *env.action_space.shape)
    if isinstance(space := env.action_space, gym.spaces.MultiDiscrete):
        return np.random.default_rng(seed).integers(space.nvec, size=shape)
    if space.dtype.kind == "i":  # A vector's batch of them.
        return np.random.default_rng(seed).integers(space.high + 1, size=shape)
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


def play(env, steps):
    return [env.step(action) for action in steps]


@every_id
@pytest.mark.parametrize("keywords", [{}, LATE])
def test_check_env_has_no_warning(env_id, keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **keywords).unwrapped, skip_render_check=bool(keywords))


@every_id
def test_a_seed_fixes_the_episode_and_leaves_the_global_generator_alone(env_id):
    env, runs = gym.make(env_id), []
    for global_seed, seed in enumerate((5, 5, 6)):
        np.random.seed(global_seed)  # noqa: NPY002
        runs.append([env.reset(seed=seed), *play(env, actions(env, 20))])
        assert np.random.random() == np.random.RandomState(global_seed).random()  # noqa: NPY002
    assert data_equivalence(runs[0], runs[1], exact=True)
    assert not data_equivalence(runs[0], runs[2])


# Where users stay, their features follow the actions. `test_stays.py` checks their luck.
@pytest.mark.parametrize("env_id", [p.id for p in PRESETS.values() if "users" not in p.keywords])
def test_the_users_do_not_depend_on_the_actions_or_the_other_settings(env_id):
    seen = []
    for seed, keywords in enumerate(({}, LATE | {"history": 3, "budget": 0})):
        env = gym.make(env_id, **keywords)
        env.reset(seed=1)
        seen.append([step[4]["features"] for step in play(env, actions(env, 50, seed))])
    np.testing.assert_array_equal(*seen)


def test_luck_does_not_depend_on_the_actions():
    """With the same luck, whoever complains with the resource also complains without it."""
    complaints = []
    for action in (-1.0, 0.3):
        env = gym.make("CORA-v0", enforce_budget=False)
        env.reset(seed=2)
        complaints.append([env.step([action])[4]["complaint"][0] for _ in range(2000)])
    without, with_resource = np.array(complaints)
    assert (with_resource <= without).all()
    assert with_resource.sum() < without.sum()


@every_id
def test_types_are_those_that_libraries_expect(env_id):
    env = gym.make(env_id, horizon=5)
    env.reset(seed=0)
    for obs, reward, terminated, truncated, info in play(env, actions(env, 5)):
        assert obs.dtype == np.float32
        assert obs in env.observation_space
        assert [type(x) for x in (reward, terminated, truncated)] == [float, bool, bool]
        assert isinstance(info["cost"], float)
        assert info["complaint"].dtype == info["queue"].dtype == np.float64
    assert (terminated, truncated) == (True, False)
    assert not hasattr(env.unwrapped, "compute_reward")


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("keywords", [{}, LATE])
def test_what_is_returned_belongs_to_the_caller(vector, keywords):
    def run(scribble):
        env = gym.make_vec("CORA-v0", 2, **keywords) if vector else gym.make("CORA-v0", **keywords)
        env.reset(seed=0)
        results, copies = [], []
        for action in actions(env, 8):
            results.append(env.step(action))
            copies.append(copy.deepcopy(results[-1]))
            for array in (results[-1][0], *results[-1][4].values()) if scribble else ():
                np.asarray(array)[...] = 0
        return results, copies

    results, copies = run(scribble=False)
    assert data_equivalence(results, copies, exact=True)
    assert data_equivalence(run(scribble=True)[1], copies, exact=True)


@every_id
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on(env_id, clone):
    env = gym.make(env_id, horizon=20, **LATE)
    env.reset(seed=0)
    play(env, actions(env, 10))
    twin = clone(env)
    rest = [[*play(each, actions(env, 10, 1)), each.reset()] for each in (env, twin)]
    assert data_equivalence(*rest, exact=True)


@every_id
@pytest.mark.parametrize("keywords", [{}, LATE])
def test_vector_equals_single_across_autoresets(env_id, keywords):
    native = gym.make_vec(env_id, 3, horizon=12, **keywords)
    singles = gym.make_vec(env_id, 3, vectorization_mode="sync", horizon=12, **keywords)
    assert native.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP
    assert native.observation_space == singles.observation_space
    runs = [[env.reset(seed=7), *play(env, actions(env, 30))] for env in (native, singles)]
    assert data_equivalence(*runs, exact=True)
    assert [bool(step[2].all()) for step in runs[0][1:15]] == [False] * 11 + [True, False, False]


def test_vector_equals_single_across_blocks_of_users():
    vector, single = (
        gym.make_vec("CORA-Hetero-v0", 20, horizon=7000),
        gym.make("CORA-Hetero-v0", horizon=7000),
    )
    assert data_equivalence(
        vector.reset(seed=0)[1]["history_complaints"][18],
        single.reset(seed=18)[1]["history_complaints"],
    )
    seen = set()
    for action in actions(vector, 7000):
        obs, reward, *_, info = single.step(action[18])
        batch = vector.step(action)
        assert (batch[0][18] == obs).all()
        assert batch[1][18] == reward
        seen.add(info["features"].tobytes())
    assert len(seen) == 7000


def test_the_step_after_the_end_of_a_vector_ignores_its_action():
    env = gym.make_vec("CORA-v0", 2, horizon=1)
    env.reset(seed=0)
    env.step(np.zeros((2, 1)))
    obs, reward, terminated, _, info = env.step(np.full((2, 1), np.nan))
    assert reward.tolist() == [0, 0]
    assert not terminated.any()
    assert env.unwrapped.decode(obs).slots_left.tolist() == [1, 1]
    assert info["history_features"].shape == (2, 600, 2)


def test_gymnasiums_vector_wrappers_work():
    env = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec("CORA-v0", 2, horizon=4))
    env.reset(seed=0)
    steps = play(env, actions(env, 4))
    assert steps[-1][4]["episode"]["r"][1] == pytest.approx(sum(step[1][1] for step in steps))
    # Not stacked: in Gymnasium 1.1 the two fail together on any environment.
    env = gym.wrappers.vector.DictInfoToList(env.unwrapped)
    env.reset(seed=0)
    assert play(env, actions(env, 4))[-1][4][1]["queue"] == steps[-1][4]["queue"][1]


def test_import_is_light_and_the_prefixed_id_needs_none():
    program = """
import sys, gymnasium as gym
import cora_gym
heavy = {"torch", "matplotlib", "pandas", "sklearn", "numba", "scipy"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    program = "import gymnasium as gym; print(gym.make('cora_gym:CORA-v0').action_space.shape)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "(1,)"


def test_kernels_work_where_no_cache_can_be_written():
    """A function with no source file has no place for a cache, as in a read-only install."""
    from cora_gym.utils.jit import kernel

    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert kernel(scope["double"])(21) == 42


def test_each_package_exports_what_it_lists():
    import cora_agents
    import cora_train

    for package in (cora_gym, cora_agents, cora_train):
        assert all(callable(getattr(package, name)) for name in package.__all__)


@pytest.mark.parametrize("env_id", ["CORA-v0", "CORA-Edge-v0", "CORA-Rating-v0", "CORA-Offload-v0"])
def test_frames_show_the_users_and_the_queue(env_id):
    frames = {}
    for mode in ("rgb_array", "ansi"):
        env = gym.make(env_id, render_mode=mode)
        env.reset(seed=0)
        first = env.render()
        *_, info = play(env, actions(env, 30))[-1]
        frames[mode] = first, env.render()
    before, after = frames["rgb_array"]
    assert (after.dtype, after.shape) == (np.uint8, (480, 960, 3))
    assert (before != after).any()
    before, after = frames["ansi"]
    assert after.count("O") + after.count("X") > before.count("O") + before.count("X") + 5
    assert f"bandwidth {info['queue'][0]:.4g}" in after


def test_a_vector_renders_each_trial_as_the_single_does():
    vector, single = (
        gym.make_vec("CORA-v0", 2, render_mode="ansi"),
        gym.make("CORA-v0", render_mode="ansi"),
    )
    vector.reset(seed=0), single.reset(seed=1)
    for action in actions(vector, 5):
        vector.step(action), single.step(action[1])
    assert vector.render()[1] == vector.call("render")[1] == single.render()
    assert gym.make_vec("CORA-v0", 2).call("render") == (None, None)
