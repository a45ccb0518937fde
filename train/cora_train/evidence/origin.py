"""Which log a world was made of. A `Scenario` does not hold that, since it travels to workers."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cora_gym import Scenario
from cora_gym.logs import open_log
from cora_gym.logs.scenario import stored_scenario
from cora_train.runner.progress import READING, phase

if TYPE_CHECKING:  # It loads scikit-learn, which a comparison in a built-in world does not need.
    from cora_train.evidence.evidence import Evidence


class Origin(NamedTuple):
    evidence: "Evidence"
    users: Any  # the world's function


# By the world's truth, so that a copy with another budget or horizon is known too.
_ORIGINS: WeakKeyDictionary[Any, Origin] = WeakKeyDictionary()


def remember(world: Scenario, evidence: "Evidence") -> Scenario:
    _ORIGINS[world.complaint] = Origin(evidence, world.users)
    return world


def evidence_of(world: Scenario, objective: str | None) -> "Evidence | None":
    """On an objective, by its name. None unless `fit` or `open_world` made the world."""
    try:
        evidence, users = _ORIGINS[world.complaint]
    except (KeyError, TypeError):  # Not every function can be a weak key.
        return None
    same = np.array_equal(world._shared_coefficients, evidence.log.coefficients)
    return evidence.about(objective) if same and world.users is users else None


def scenario_file(env: Any, scenario: Any) -> Path | None:
    """The file that the arguments `env` and `scenario` name, if they name just one."""
    if isinstance(env, Path) or (isinstance(env, str) and env.lower().endswith(".toml")):
        return Path(env) if scenario is None else None
    return Path(scenario) if isinstance(scenario, str | os.PathLike) else None


def open_world(path: Path) -> Scenario:
    """As `load_scenario`, and its origin is remembered."""
    from cora_train.evidence.evidence import Evidence

    with phase(READING):
        log = open_log(path)
    with phase("Loading or fitting the model"):
        world = stored_scenario(log, path)
    return remember(world, Evidence(log))
