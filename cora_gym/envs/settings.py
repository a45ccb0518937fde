"""The keywords of `gym.make`, checked and resolved."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cora_gym import scenarios
from cora_gym.core.discrete import MOST_COMBINATIONS
from cora_gym.core.scenario import Scenario
from cora_gym.utils.checks import one_of, unknown, whole

RENDER_MODES = ["rgb_array", "ansi"]
_OVERRIDES = ("budget", "horizon", "history", "feedback_delay", "feedback_rate")
OWN_KEYWORDS = "users", "load", "traces"  # Those that only some ids take.
KEYWORDS = (
    *_OVERRIDES,
    *("scenario", "ground_truth", "enforce_budget", "reward", "theta", "objective"),
    *("discrete", "fixed_info", "render_mode"),
)


@dataclass(frozen=True)
class Settings:
    scenario: Scenario
    enforce_budget: bool
    reward: str
    objective: str
    theta: Any
    render_mode: str | None
    ground_truth: str | None
    discrete: int | None
    fixed_info: bool | None  # None: only for the clients that need it


def resolve(
    *,
    preset: str = "gaussian",
    scenario: Scenario | str | os.PathLike[str] | None = None,
    ground_truth: str | None = None,
    enforce_budget: bool = True,
    reward: str = "drift_plus_penalty",
    objective: str = "complaint",
    theta: Any = None,
    render_mode: str | None = None,
    discrete: int | None = None,
    fixed_info: bool | None = None,
    **overrides: Any,
) -> Settings:
    # TorchRL's `GymEnv` passes this to every environment, those in its worker processes too.
    if overrides.get("frameskip") == 1:
        del overrides["frameskip"]
        fixed_info = fixed_info is not False
    own = {name: overrides.pop(name) for name in OWN_KEYWORDS if name in overrides}
    own = {name: value for name, value in own.items() if value is not None}
    for name in own.keys() - (scenarios.PRESETS[preset].keywords if scenario is None else ()):
        ids = [each.id for each in scenarios.PRESETS.values() if name in each.keywords]
        raise TypeError(f"{name} is only for {', '.join(ids)}, with no scenario given")
    for name in overrides.keys() - _OVERRIDES:
        # Python's own wording, by which TorchRL learns to skip frames itself.
        advice = unknown("keyword", name, KEYWORDS + OWN_KEYWORDS)
        raise TypeError(f"unexpected keyword argument {name!r}: {advice}")
    for name, flag in ("enforce_budget", enforce_budget), ("fixed_info", fixed_info or False):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {flag!r}")
    one_of("reward", reward, ("drift_plus_penalty", "complaint"))
    if render_mode is not None:
        one_of("render_mode", render_mode, RENDER_MODES)
    default = None if scenario is not None else scenarios.PRESETS[preset].ground_truth
    if ground_truth is None:
        ground_truth = default
    elif default is None:
        raise TypeError("ground_truth is only for the Gaussian users of CORA-v0 and CORA-Hetero-v0")
    world = _scenario(preset, scenario, own | ({"ground_truth": ground_truth} if default else {}))
    world._outcome.objective(objective)
    if discrete is not None and not world._menu.ordered:
        raise ValueError("discrete is for amounts; with options, the action is discrete already")
    changes = {name: value for name, value in overrides.items() if value is not None}
    return Settings(
        scenario=replace(world, **changes),
        enforce_budget=bool(enforce_budget),
        reward=reward,
        objective=objective,
        theta=theta,
        render_mode=render_mode,
        ground_truth=ground_truth,
        discrete=None if discrete is None else whole("discrete", discrete, 2, MOST_COMBINATIONS),
        fixed_info=fixed_info,
    )


def _scenario(preset: str, scenario: object, keywords: dict[str, Any]) -> Scenario:
    if scenario is None:
        return scenarios.build(preset, **keywords)
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str | os.PathLike):
        from cora_gym.logs import load_scenario

        return load_scenario(scenario)
    raise TypeError(f"scenario must be a Scenario or the path of a scenario file, not {scenario!r}")
