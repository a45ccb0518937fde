"""CORA: users arrive at an edge server, which gives them resources from a long-term budget.

Importing this package registers the environments with Gymnasium.
"""

import os
from typing import Any

import gymnasium

from cora_gym.core.answers import Answers
from cora_gym.core.observation import Observation
from cora_gym.core.options import Options
from cora_gym.core.problem import Problem
from cora_gym.core.quantities import Outcomes
from cora_gym.core.ratings import Ratings
from cora_gym.core.scenario import Scenario
from cora_gym.scenarios import PRESETS
from cora_gym.utils.checks import require_extra

__all__ = [
    "Answers",
    "Observation",
    "Options",
    "Outcomes",
    "Problem",
    "Ratings",
    "Scenario",
    "bench_world",
    "load_scenario",
    "parallel_env",
]


def bench_world(name: str) -> dict[str, Any]:
    """A world of the benchmark, as keywords for `gym.make`, `evaluate` and `train`.

    Args:
        name: a world of the suite, or `generated-SEED` for any world of the generated family.

    Returns:
        Its `scenario` and its `objective`.

    Examples:
        >>> env = gym.make("CORA-v0", **cora_gym.bench_world("features-30"))
        >>> env.unwrapped.problem.shape
        (1, 30, 1)
    """
    from cora_gym.scenarios.suite import find

    world = find(name)
    return {"scenario": world.build(), "objective": world.objective}


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The world that a scenario file describes.

    Args:
        path: the scenario file.

    Returns:
        A scenario whose users and truth come from the file's log.

    Examples:
        >>> cora_gym.load_scenario("examples/scenario.toml").resource_names
        ('bandwidth',)
    """
    from cora_gym.logs import load_scenario as load

    return load(path)


def parallel_env(env_id: str = "CORA-Video-v0", **keywords: Any) -> Any:
    """An environment as a PettingZoo `ParallelEnv`, in which each place is an agent.

    It needs the `pettingzoo` extra.

    Args:
        env_id: any CORA id.
        **keywords: those of `gym.make`.

    Returns:
        The environment. Its agents are `place_0`, `place_1`, and so on.

    Examples:
        >>> env = cora_gym.parallel_env("CORA-Tasks-v0", users=2)
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents, env.action_space("place_0")
        (['place_0', 'place_1'], Discrete(4))
    """
    require_extra("pettingzoo", "pettingzoo")
    from cora_gym.envs.parallel import CoraParallelEnv

    return CoraParallelEnv(env_id, **keywords)


for _name, _preset in PRESETS.items():
    gymnasium.register(
        _preset.id,
        # These names end up in users' stored specs, so they stay wherever the classes live.
        entry_point="cora_gym._env:CoraEnv",
        vector_entry_point="cora_gym._vector_env:CoraVectorEnv",
        kwargs={"preset": _name},
        # The environment checks its own input and the order of calls.
        order_enforce=False,
        disable_env_checker=True,
    )
