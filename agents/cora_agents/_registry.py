"""Agents by name."""

import importlib
import inspect
import os
import re
from pathlib import Path
from typing import Any

from cora_agents._adaptive import Adaptive
from cora_agents._baselines import Nothing, Random, Uniform
from cora_agents._dualhet import DualHet, DualHetBatch
from cora_agents._ooqra import OOQRA
from cora_agents._oracle import Oracle
from cora_agents._roqra import ROQRA
from cora_gym._checks import unknown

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


def make(name: Any, env: Any, seed: int | None = None, **keywords: Any) -> Any:
    """An agent for a single or a vector environment. The keywords go to its class.

    `name` is a built-in agent's name, `"module:Class"`, a class, the folder of a training run,
    the `.zip` of a Stable-Baselines3 model, or such a model itself.
    """
    found = find(name)
    if not isinstance(found, type):
        from cora_agents._policy import Policy

        return Policy(env, seed, source=found, **keywords)
    return build(found, env, seed, keywords)


def find(name: Any) -> Any:
    """The class that `name` stands for; or, for a trained policy, its path or model."""
    if isinstance(name, type) or hasattr(name, "predict"):
        return name
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"an agent is given by a name, a class, a path or a model, not {name!r}")
    if name in AGENTS:
        return AGENTS[str(name)]
    if Path(name).exists():
        return Path(name)
    if match := re.fullmatch(r"([\w.]+):(\w+)", str(name)):
        return _import(*match.groups())
    raise ValueError(unknown("agent", str(name), AGENTS) + "; or a run folder, or module:Class")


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


def _import(module: str, name: str) -> type:
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot load the agent {module}:{name}: {error}") from error
    missing = [method for method in ("reset", "act", "observe") if not hasattr(found, method)]
    if missing or not isinstance(found, type):
        raise ValueError(f"{module}:{name} must be a class with reset, act and observe methods")
    return found
