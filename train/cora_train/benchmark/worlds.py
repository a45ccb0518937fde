"""The worlds of a benchmark run: from the suite, the generated family, and scenario files."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from cora_gym import Scenario
from cora_gym.logs.spec import read_spec
from cora_gym.scenarios import suite
from cora_gym.utils.checks import whole
from cora_train.compare.world_spec import WorldSpec, world
from cora_train.runner.folder import plain

# By suite: worlds that play quickly. They hold every kind of choice that the suite has.
QUICK = {
    1: [
        *("gaussian-5", "youtube-0.5", "short", "features-30"),
        *("rush-hours", "late-rush", "late-answers", "tiers"),
    ],
    2: ["cold", "late-rush", "tasks", "video-cold", "churn-hidden"],
}


@dataclass(frozen=True)
class World:
    name: str
    capability: str
    keywords: dict[str, Any]  # of `gym.make`

    @cached_property
    def spec(self) -> WorldSpec:
        return replace(world(**self.keywords), name=self.name)

    @cached_property
    def settings(self) -> dict[str, Any]:
        return dict(plain(self.spec.describe() | {"budget": self.spec.scenario.budget}))

    @property
    def identity(self) -> str:
        """Changes when the world does, so that stored results of another world are not taken."""
        return " ".join(f"{key}={value}" for key, value in self.settings.items())


def choose(
    number: int, names: Any, scenarios: Any, development: int | None, quick: bool
) -> list[World]:
    """The named worlds, or else the development worlds, or else that suite; and the scenarios."""
    own = [_own(name, given, number) for name, given in _named(scenarios)]
    if development is not None:
        if names is not None:
            raise ValueError("give worlds or development, not both")
        count = whole("development", development, 1, len(suite.DEVELOPMENT_SEEDS))
        names = [suite.generated_world(seed).name for seed in suite.DEVELOPMENT_SEEDS[:count]]
    elif names is None:
        names = QUICK[number] if quick else suite.SUITES[number]
    found = [suite.find(name) for name in listed(names) if name not in {w.name for w in own}]
    worlds = [
        World(each.name, each.capability, {"scenario": each.build(), "objective": each.objective})
        for each in found
    ] + own
    folded = [each.name.lower() for each in worlds]  # Each names a folder.
    if twice := [each.name for each in worlds if folded.count(each.name.lower()) > 1]:
        raise ValueError(f"two worlds are named {twice[0]!r}; each needs a name of its own")
    if not worlds:
        raise ValueError("name at least one world")
    return worlds


def listed(names: str | Sequence[str]) -> list[str]:
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return list(names)


def _named(scenarios: Any) -> list[tuple[str | None, Any]]:
    if isinstance(scenarios, Mapping):
        return list(scenarios.items())
    if isinstance(scenarios, str | os.PathLike | Scenario):
        scenarios = [scenarios]
    return [each if isinstance(each, tuple) else (None, each) for each in scenarios or ()]


def _own(name: str | None, given: Any, number: int) -> World:
    keywords = dict(given) if isinstance(given, Mapping) else {"scenario": given}
    capability = "own"
    if isinstance(source := keywords.get("scenario"), str | os.PathLike):
        measured = read_spec(Path(source)).truth == "measured"
        capability = "measured table" if measured else "fitted model"
        if name is None:
            path = Path(source).absolute()
            name = re.sub(r"[^\w.+-]", "-", f"{path.parent.name}-{path.stem}").lstrip(".+-")
    if name is None:
        raise ValueError("a Scenario needs a name: pass scenarios={name: scenario}")
    if not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise ValueError(f"name a world with letters, digits, '.', '+' and '-', not {name!r}")
    if name.lower() in suite.SUITES[number] or re.fullmatch(r"generated-[0-9]+", name.lower()):
        raise ValueError(f"{name!r} is a world of the benchmark; give the scenario another name")
    return World(name, capability, keywords)
