"""The environment of an experiment, in a form that can travel to a worker."""

import hashlib
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import cora_gym
from cora_gym.core import effect, transition
from cora_gym.core.outcome import Outcome
from cora_gym.core.sampling import draw_presence, draw_users, probability
from cora_gym.envs.settings import OWN_KEYWORDS, resolve
from cora_gym.scenarios.suite import WORLDS
from cora_gym.utils.checks import Array, one_of
from cora_train.reports.objective import MEASURES, Measure
from cora_train.runner.fingerprint import fingerprint
from cora_train.runner.progress import reported

PER_ENV = ("enforce_budget", "reward", "theta", "discrete", "objective")
SIZES = ("horizon", "history", "feedback_delay", "feedback_rate")


@dataclass(frozen=True)
class WorldSpec:
    """A scenario that is already loaded and fitted, and the keywords that are not part of it."""

    name: str
    scenario: cora_gym.Scenario
    keywords: dict[str, Any]

    def make(self, trials: int | None = None) -> Any:
        """A single environment, or a vector of `trials`."""
        if trials is None:
            return gym.make("CORA-v0", scenario=self.scenario, **self.keywords)
        return gym.make_vec("CORA-v0", trials, scenario=self.scenario, **self.keywords)

    @property
    def goal(self) -> Outcome:
        """The kind of answer whose mean is the objective."""
        return self.scenario._outcome.objective(self.keywords.get("objective", "complaint"))

    @property
    def measure(self) -> Measure:
        return MEASURES[self.goal.name]

    def with_budget(self, budget: Any) -> "WorldSpec":
        return replace(self, scenario=replace(self.scenario, budget=budget))

    def describe(self) -> dict[str, Any]:
        """What a folder records of it, the budget aside."""
        sizes = {name: getattr(self.scenario, name) for name in SIZES}
        sample, later = self._sample()  # First, so that what is loaded on first use is there.
        fields = [item for item in vars(self.scenario).items() if item[0] != "budget"]
        whole = fingerprint([type(self.scenario), sorted(fields), later])
        return {"env": self.name, **sizes, **self.keywords, "world": sample, "scenario": whole}

    def _sample(self) -> tuple[str, str]:
        """Hashes of a sample of users, and of where they go next if they stay.

        They miss some edits, but any release can compare them.
        """
        scenario, rng, count = self.scenario, np.random.default_rng(0), 2000
        progress = np.arange(count) / count
        users = draw_users(scenario, rng, count, progress)
        choices = scenario._menu.random(users.features, users.caps, np.full_like(users.caps, 0.3))
        moved = effect.after(scenario._menu, users.features, users.coefficients, choices)
        if scenario.effect is not None:  # The secant can lead where the truth is undefined.
            moved = effect.apply(scenario.effect, users.features, choices)
        chances = [probability(scenario, points, progress) for points in (users.features, moved)]
        limits = [
            self.make().unwrapped.problem.slot_cap,
            draw_presence(scenario, rng, count, progress),
        ]
        later: tuple[Array, ...] = ()
        if scenario.transition is not None:
            complained, noise = (
                rng.random(count) < chances[1],
                rng.random((count, transition.NOISES)),
            )
            features, stays = transition.follow(scenario, moved, complained, noise)
            later = features[stays], stays
        return _rough_hash(*users, *chances, *limits), _rough_hash(*later)


def _rough_hash(*parts: Array) -> str:
    """Of sums, to four digits, because the last bits differ from one processor to another."""
    sums = [np.sum(np.abs(part).T * np.linspace(1, 2, len(part))) for part in parts]
    return hashlib.sha256(" ".join(f"{each:.4e}" for each in sums).encode()).hexdigest()[:12]


def plain_budget(amounts: Any) -> Any:
    """A list of one amount as that number, which then stands for every resource."""
    return np.squeeze(amounts).tolist()


@reported("Making the world")
def world(env: Any = None, **keywords: Any) -> WorldSpec:
    """From an id or a scenario, and the keywords of `gym.make`, which are checked here."""
    if isinstance(env, cora_gym.Scenario | Path) or str(env).lower().endswith(".toml"):
        if keywords.get("scenario") is not None:
            raise TypeError("a scenario is given twice, as env and as scenario")
        env, keywords["scenario"] = None, env
    if not isinstance(env, str | None):
        raise TypeError(
            f"env must be an id, a Scenario or a scenario file, not {type(env).__name__}; "
            "pass the keywords of gym.make in place of an environment"
        )
    if env in WORLDS:
        raise ValueError(
            f"{env!r} is a world of the benchmark, not an id. Use `cora bench --worlds {env}`, "
            f"or in Python pass **cora_gym.bench_world({env!r})"
        )
    ids = [name for name in gym.registry if name.startswith("CORA-")]
    name = one_of("environment", ("CORA-v0" if env is None else env).removeprefix("cora_gym:"), ids)
    keywords = {key: value for key, value in keywords.items() if value is not None}
    given, loaded = keywords.get("scenario"), {}
    if isinstance(given, str | os.PathLike):
        from cora_train.evidence.origin import open_world  # Slow to import, and workers need none.

        loaded = {"scenario": open_world(Path(given))}
    # Resolved without `gym.make`, which would append all the keywords to an error's message.
    scenario = resolve(**(gym.spec(name).kwargs | keywords | loaded)).scenario
    if given is not None:
        name = "own scenario" if isinstance(given, cora_gym.Scenario) else Path(given).name
    elif keywords.get("ground_truth", "posterior") != "posterior":
        name += f" ({keywords['ground_truth']})"
    if own := [f"{key}={keywords[key]}" for key in OWN_KEYWORDS if key in keywords]:
        name += f" ({', '.join(own)})"
    spec = WorldSpec(name, scenario, {key: keywords[key] for key in PER_ENV if key in keywords})
    spec.make()
    return spec
