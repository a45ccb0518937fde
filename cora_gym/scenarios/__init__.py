"""The built-in scenarios. A line of `PRESETS` registers one as an environment."""

import importlib
from typing import Any, NamedTuple

from cora_gym.core.scenario import Scenario


class Preset(NamedTuple):
    id: str
    module: str  # Imported on first use, since that loads Numba.
    ground_truth: str | None = None  # the default, if its function takes one
    keywords: tuple[str, ...] = ()  # the others that it takes


# Each name is that of the function in the module.
PRESETS = {
    "gaussian": Preset("CORA-v0", "paper", "posterior"),
    "youtube": Preset("CORA-YouTube-v0", "paper"),
    "hetero": Preset("CORA-Hetero-v0", "paper", "posterior"),
    "edge": Preset("CORA-Edge-v0", "synthetic"),
    "drift": Preset("CORA-Drift-v0", "synthetic"),
    "rating": Preset("CORA-Rating-v0", "viewers"),
    "offload": Preset("CORA-Offload-v0", "offloading"),
    "video": Preset("CORA-Video-v0", "video", keywords=("users", "load", "traces")),
    "tasks": Preset("CORA-Tasks-v0", "tasks", keywords=("users", "load")),
    "churn": Preset("CORA-Churn-v0", "churn", keywords=("users", "load")),
}


def build(name: str, **keywords: Any) -> Scenario:
    function = getattr(importlib.import_module(f"{__name__}.{PRESETS[name].module}"), name)
    scenario: Scenario = function(**keywords)
    return scenario
