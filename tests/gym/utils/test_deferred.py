"""A kernel's uncompiled form gives the same bits, and a small run compiles nothing."""

import gc
import os
import re
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
from cora_gym import Scenario
from cora_gym.envs import dynamics
from cora_gym.utils import jit


def crowded(hidden):
    """Several users a slot, some absent or silent, each with their own Z, under a slot cap."""
    return Scenario(
        users=lambda rng, n: rng.standard_cauchy((n, 11)),
        complaint=lambda x: 0.5 - 0.5 * np.tanh(x[:, :3].sum(axis=1)),
        coefficients=lambda rng, n: rng.random((n, 11, 3)) * (np.arange(11) < 4)[:, None] - 0.02,
        caps=[2.0, 1.0, 3.0],
        slot_cap=[3.0, 4.0, 2.0],
        budget=[1.0, 0.0, 0.3],
        users_per_slot=9,
        arrivals=lambda rng, n: rng.integers(10, size=n),
        feedback_rate=0.7,
        hidden_coefficients=hidden,
    )


WORLDS = {
    "plain": {},
    "own z": {"id": "CORA-Hetero-v0", "enforce_budget": False},
    "crowded": {"scenario": crowded(False)},
    "hidden": {"scenario": crowded(True), "feedback_delay": 2},
}


@pytest.fixture
def compiled(monkeypatch):
    """Choose the way that all deferred kernels take, whatever the cache holds."""

    def choose(yes):
        for kernel in [each for each in gc.get_objects() if type(each) is jit.Kernel]:
            if not hasattr(kernel, "uncompiled"):
                continue
            monkeypatch.setattr(kernel, "__call__", kernel.compiled if yes else kernel.uncompiled)

    return choose


def episode(world, trials, rule):
    """Every array of 60 slots: of OOQRA, and now and then of a wild action."""
    keywords = {"id": "CORA-v0", "horizon": 60, "history": 40} | WORLDS[world]
    env = gym.make_vec(num_envs=trials, **keywords) if trials else gym.make(**keywords)
    agent, rng = cora_agents.make("ooqra", env, rule=rule), np.random.default_rng(0)
    obs, info = env.reset(seed=0)
    agent.reset(info)
    seen = [obs, info]
    for slot in range(60):
        action = agent.act(obs)
        wild = rng.normal(0, 1.5, action.shape).astype(action.dtype)
        obs, reward, _, _, info = env.step(action if slot % 3 else wild)
        agent.observe(info)
        view = env.unwrapped.decode(obs)
        seen += [action, obs, reward, info, agent.weights, [view[name] for name in view.__slots__]]
    return seen


@pytest.mark.parametrize(
    ("world", "trials", "rule"),
    [
        ("plain", 0, "candidates"),
        ("own z", 11, "printed"),
        ("crowded", 9, "candidates"),
        ("hidden", 2, "printed"),
    ],
)
def test_both_ways_give_the_same_bits(compiled, world, trials, rule):
    episode(world, trials, rule)  # It makes the kernels of this shape.
    results = []
    for yes in False, True:
        compiled(yes)
        results.append(episode(world, trials, rule))
    np.testing.assert_equal(*results)


@pytest.mark.parametrize("yes", [False, True])
def test_both_ways_refuse_the_same(compiled, yes):
    env = gym.make("CORA-v0")
    env.reset(seed=0)
    compiled(yes)
    with pytest.raises(ValueError, match="NaN"):
        env.step(np.float32([np.nan]))
    scenario = env.unwrapped.scenario
    with pytest.raises(ValueError, match="NaN"):
        env.unwrapped.encode([[np.nan]])
    assert np.isnan(scenario.complaint(np.array([[np.nan, 0.0]]))).all()


def test_a_kernel_is_compiled_once_its_work_would_repay_that(monkeypatch):
    monkeypatch.setattr(jit, "_WORTH_COMPILING", 30)
    monkeypatch.setattr(
        jit.Kernel, "may_defer", True
    )  # An earlier test may have made an Allocator.
    allocate = dynamics.kernels.__wrapped__(1, 2, 1, False, False)[0]
    monkeypatch.setattr(allocate.cache, "has_entries", lambda: False)
    monkeypatch.setattr(
        dynamics, "kernels", lambda *key, old=dynamics.kernels: (allocate, *old(*key)[1:])
    )
    env = gym.make("CORA-v0")
    env.reset(seed=0)
    ways = []
    for _ in range(40):
        env.step(np.zeros(1, np.float32))
        ways.append("compiled" in vars(allocate))
    assert ways == [False] * 29 + [True] * 11


def test_the_readmes_loop_needs_no_compiler_and_a_long_run_says_that_it_compiles(root, tmp_path):
    loop = re.search(r"```python\n(.*?)```", (root / "README.md").read_text("utf-8"), re.DOTALL)[1]

    def run(program):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "CORA_PROGRESS": "1"}
        command = [sys.executable, "-c", program + "\nimport sys; print('numba' in sys.modules)"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return done.stdout.strip(), done.stderr.count("compiling")

    assert run(loop) == ("False", 0)
    large = "import cora_agents; cora_agents.oqra([0.0] * {}, [1.0], [1.0], [1.0], 9)".format
    assert [run(large(100_000)), run(large(1))] == [("True", 1), ("True", 0)]


def test_without_numba_an_episode_is_the_same():
    program = """
import gymnasium as gym, numpy as np
from cora_gym.utils import jit
env = gym.make("cora_gym:CORA-v0")
env.reset(seed=0)
jit.stop_deferring()
print(env.step(np.float32([0.3]))[4]["allocation"].item())
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    found = subprocess.check_output([sys.executable, "-W", "error", "-c", program], env=environment)
    env = gym.make("CORA-v0")
    env.reset(seed=0)
    assert float(found) == env.step(np.float32([0.3]))[4]["allocation"].item()


def test_an_allocator_compiles_at_its_first_user_and_not_in_the_middle_of_service(tmp_path):
    program = """
import gc, cora_agents
from cora_gym.utils.jit import Kernel
live = cora_agents.Allocator(
    [[0.0], [1.0]], [1, 0], coefficients=[[1.0]], caps=[2], budget=[1], agent="ooqra"
)
live.feedback(live.allocate([0.2]).ticket, False)
used = [each for each in gc.get_objects() if type(each) is Kernel and getattr(each, "_work", 0)]
assert len(used) >= 3 and all(each.__call__ is each.compiled for each in used)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
