"""Agents by name."""

import importlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

from cora_agents.adaptive import Adaptive
from cora_agents.base import Agent
from cora_agents.baselines import Nothing, Random, Uniform
from cora_agents.environment.per_member import PerMember
from cora_agents.environment.vectors import difference
from cora_agents.environment.view import view_of
from cora_agents.paper.dualhet import DualHet, DualHetBatch
from cora_agents.paper.ooqra import OOQRA
from cora_agents.paper.roqra import ROQRA
from cora_agents.planning.oracle import Oracle
from cora_agents.schedulers.agents import (
    AllLocal,
    AllOffloaded,
    BufferThreshold,
    EarliestDeadline,
    MaxWeight,
)
from cora_agents.trained.external import External
from cora_agents.trained.network import Network
from cora_agents.trained.policy import Policy, freeze
from cora_gym.utils.checks import unknown, whole

AGENTS: dict[str, type] = {
    "none": Nothing,
    "uniform": Uniform,
    "random": Random,
    "ooqra": OOQRA,
    "roqra": ROQRA,
    "dualhet": DualHet,
    "dualhet-batch": DualHetBatch,
    "adaptive": Adaptive,
    "oracle": Oracle,
}
# These play only in worlds with a buffer or a queue.
SCHEDULERS: dict[str, type] = {
    "buffer-threshold": BufferThreshold,
    "max-weight": MaxWeight,
    "edf": EarliestDeadline,
    "all-local": AllLocal,
    "all-offloaded": AllOffloaded,
}
BUILT_IN = AGENTS | SCHEDULERS


def make(name: Any, env: Any, seed: int | None = None, **keywords: Any) -> Any:
    """An agent for a single or a vector environment.

    Args:
        name: a built-in agent's name, a class, `"module:name"`, or a policy: the folder of a
            training run, an SB3 model or its `.zip`, an object with `predict`, or a function of
            the observation.
        env: the environment, from `gym.make` or `gym.make_vec`.
        seed: for the agent's own random numbers.
        **keywords: those of the agent's class.

    Returns:
        An object with `reset(info)`, `act(obs)` and `observe(info)`.

    Examples:
        >>> env = gym.make("CORA-v0")
        >>> agent = cora_agents.make("ooqra", env, seed=0, theta=5000)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> agent.act(obs) in env.action_space
        True
    """
    found = find(name)
    if not isinstance(found, type):
        found = freeze(found)
        if "wrappers" in keywords:
            raise TypeError("wrappers is for a comparison; here, pass the wrapped environment")
        if not isinstance(found, Network):
            return External(env, seed, found, **keywords)

    built_in = isinstance(found, type) and issubclass(found, tuple(BUILT_IN.values()))
    own = isinstance(found, type) and issubclass(found, Agent) and not built_in

    def one(env: Any, seed: int | None) -> Any:
        if isinstance(found, Network):
            return Policy(env, seed, found, **keywords)
        agent = build(found, env, seed, keywords)
        if own and not hasattr(agent, "_codec"):  # Its constructor did not call the base class's.
            Agent.__init__(agent, env, seed)
        return agent

    if own or isinstance(found, Network) or found in BUILT_IN.values():
        view = view_of(env)
        truth = built_in and (found is Oracle or bool(keywords.get("truth")))
        if difference(env, truth=truth) or (own and view.num_envs and not found.batched):
            return PerMember(env, None if seed is None else whole("seed", seed), one, truth)
        env = env if truth else view
    return one(env, seed)


def find(name: Any) -> Any:
    """The class that `name` stands for; or, for a policy, its path, model or function."""
    if callable(name) or hasattr(name, "predict") or hasattr(name, "make_player"):
        return name
    if not isinstance(name, str | os.PathLike):
        raise TypeError(
            f"an agent is given by a name, a class, a path, a model or a function, not {name!r}"
        )
    if name in BUILT_IN:
        return BUILT_IN[str(name)]
    if Path(name).exists():
        return Path(name)
    if match := re.fullmatch(r"([\w.]+):(\w+)", str(name)):
        return _import(*match.groups())
    raise ValueError(unknown("agent", str(name), BUILT_IN) + "; or a run folder, or module:Class")


def build(agent_class: type, env: Any, seed: int | None, keywords: dict[str, Any]) -> Any:
    """Call the class with `env` and `seed`, as far as it takes them."""
    parameters = inspect.signature(agent_class).parameters
    kinds = {parameter.kind for parameter in parameters.values()}
    takes_any = inspect.Parameter.VAR_KEYWORD in kinds
    for keyword in () if takes_any else sorted(keywords.keys() - parameters.keys()):
        known = [name for name in parameters if name not in ("env", "seed")]
        raise TypeError(f"{agent_class.__name__}: {unknown('keyword', keyword, known)}")
    if takes_any or "seed" in parameters:
        keywords = {**keywords, "seed": seed}
    first = next(iter(parameters.values()), None)
    if first and first.kind < first.KEYWORD_ONLY and first.name not in keywords:
        required = first.default is first.empty and "env" not in parameters
        if required or first.name.startswith("env"):
            return agent_class(env, **keywords)
    return agent_class(**keywords, **({"env": env} if "env" in parameters else {}))


def _import(module: str, name: str) -> Any:
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load the agent {module}:{name}: {error}") from error
    if not isinstance(found, type) and (callable(found) or hasattr(found, "predict")):
        return found
    missing = [method for method in ("reset", "act", "observe") if not hasattr(found, method)]
    if missing or not isinstance(found, type):
        raise ValueError(
            f"{module}:{name} must be a class with reset, act and observe methods, "
            "an object with predict, or a function of the observation. "
            "A Pretrained plays only in `cora bench`"
        )
    return found
