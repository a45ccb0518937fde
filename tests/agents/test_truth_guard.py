"""Only the agents that say so can reach the scenario's ground truth."""

import functools
import gc
import sys
import types
import weakref

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
from cora_agents.registry import AGENTS, SCHEDULERS
from cora_gym import Scenario

FUNCTIONS = ("users", "complaint", "coefficients", "caps", "arrivals", "transition")


def reachable(root):
    """Every object that `root` holds, through attributes, containers and closures."""
    # A module's namespace leads to everything in the process.
    seen = {id(getattr(module, "__dict__", None)) for module in list(sys.modules.values())}
    waiting = [root]
    while waiting:
        held = waiting.pop()
        if id(held) in seen or issubclass(type(held), types.ModuleType):
            continue
        seen.add(id(held))
        yield held
        if issubclass(type(held), type):
            waiting += [*vars(held).values(), *held.__bases__]
        elif type(held) is weakref.ref:
            waiting.append(held())
        elif type(held) is np.ndarray and held.dtype == object:
            waiting += held.flat
        elif not type(held).__module__.startswith("numba"):
            waiting += gc.get_referents(held)


def holds_the_truth(make, env):
    agent = make(env)
    obs, info = env.reset(seed=0)
    agent.reset(info)
    for _ in range(3):
        obs, *_, info = env.step(agent.act(obs))
        del info["complaint_probability"]  # As in a comparison.
        agent.observe(info)
    functions = [getattr(env.unwrapped.scenario, name) for name in FUNCTIONS]
    functions = [each for each in functions if callable(each)]
    secrets = {id(each) for each in functions}
    # A copy of a function is another object with the same code.
    codes = {each.__code__ for each in functions if hasattr(each, "__code__")}
    return any(
        id(held) in secrets
        or issubclass(type(held), Scenario | gym.Env | gym.vector.VectorEnv)
        or (type(held) is types.CodeType and held in codes)
        for held in reachable(agent)
    )


@pytest.mark.parametrize("name", sorted(AGENTS.keys() - {"oracle"}))
@pytest.mark.parametrize("make_env", [gym.make, gym.make_vec])
def test_an_agent_keeps_no_way_to_the_truth(name, make_env):
    assert not holds_the_truth(lambda env: cora_agents.make(name, env), make_env("CORA-v0"))


@pytest.mark.parametrize("name", [*SCHEDULERS, "adaptive"])
def test_where_users_stay_an_agent_keeps_no_way_to_the_transition(name):
    env = gym.make("CORA-Tasks-v0" if name.startswith("all-") else "CORA-Video-v0")
    assert not holds_the_truth(lambda env: cora_agents.make(name, env), env)


def test_the_guard_catches_the_agent_that_is_told_the_truth():
    assert holds_the_truth(lambda env: cora_agents.OOQRA(env, truth=True), gym.make("CORA-v0"))


def closure(function):
    return lambda x: function(x)


LOOT = {
    "complaint": lambda env: env.scenario.complaint,
    "users": lambda env: env.scenario.users,
    "caps": lambda env: env.scenario.caps,
    "scenario": lambda env: env.scenario,
    "env": lambda env: env,
    "closure": lambda env: closure(env.scenario.complaint),
    "default": lambda env: lambda x, truth=env.scenario.complaint: truth(x),
    "partial": lambda env: functools.partial(env.scenario.complaint),
    "bound method": lambda env: env.step,
    "copy": lambda env: types.FunctionType(env.scenario.complaint.__code__, {}),
    "weak reference": lambda env: weakref.ref(env),
    "class attribute": lambda env: type("Box", (), {"truth": env.scenario.complaint})(),
    "nested": lambda env: {"deep": [np.array([env.scenario.complaint])]},
}


@pytest.mark.parametrize("loot", LOOT)
def test_the_guard_catches_a_cheat(loot):
    def cheat(env):
        agent = cora_agents.make("uniform", env)
        agent.loot = LOOT[loot](env.unwrapped)
        return agent

    assert holds_the_truth(cheat, gym.make("CORA-v0"))


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("make_env", [gym.make, gym.make_vec])
def test_a_subclass_that_keeps_all_it_is_given_has_no_way_to_the_truth(batch, make_env):
    class Keeper(cora_agents.Agent):
        batched = batch

        def __init__(self, env, seed=None):
            super().__init__(env, seed)
            self.kept = [env, env.unwrapped]

        def decide(self, observation):
            self.kept.append(observation)
            return 0.0

        def learn(self, answers):
            self.kept.append(answers)

    assert not holds_the_truth(lambda env: cora_agents.make(Keeper, env), make_env("CORA-v0"))
