"""The algorithms of `cora train` as entrants, with a run folder for each world and seed."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cora_train.benchmark.pieces import guarded
from cora_train.benchmark.players import FAILED, NOT_RUN, Missing, Player, Run, failure
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.world_spec import SIZES
from cora_train.rl.job import finished, read_curve
from cora_train.rl.recipe import Recipe, resolve
from cora_train.rl.train import train
from cora_train.runner.folder import RECORD, read_record
from cora_train.runner.runner import Result, Runner

PPO = "ppo"


@dataclass(frozen=True)
class Algorithm:
    name: str
    changes: Recipe  # to its recipe
    steps: int | None = None  # unless the changes give them; by default the recipe's

    @property
    def _identity(self) -> str:
        steps = resolve(self.name, self._recipe)["steps"]
        others = (f" {key}={x}" for key, x in sorted(self.changes.items()) if key != "steps")
        return f"{self.name} {steps} steps" + "".join(others)

    @property
    def _recipe(self) -> Recipe:
        return ({} if self.steps is None else {"steps": self.steps}) | self.changes

    def _players(self, runs: Sequence[Run], home: Path, runner: Runner) -> list[Player | Missing]:
        parent = home.resolve() / self._folder_name()
        folders = [_folder(parent, run) for run in runs]
        pieces = {
            str(folder): partial(guarded, partial(self._train, run, folder, runner.scheduler))
            for run, folder in zip(runs, folders, strict=True)
            if not self._is_done(run, folder)
        }
        # A run writes its own folder, so it is started here, even if it goes on to a cluster.
        local = Runner(1 if runner.scheduler else runner.workers)
        results = local.run(pieces, f"Training {self.name}")
        return [
            failure(results.get(str(folder), {})) or _player(self.name, run, folder)
            for run, folder in zip(runs, folders, strict=True)
        ]

    def _folder_name(self) -> str:
        if not self.changes:
            return "runs" if self.name == PPO else f"runs-{self.name}"
        return f"runs-{self.name}-{hashlib.sha256(self._identity.encode()).hexdigest()[:8]}"

    def _steps(self, run: Run) -> int:
        users_stay = run.world.spec.scenario.transition is not None
        return int(resolve(self.name, self._recipe, users_stay=users_stay)["steps"])

    def _is_done(self, run: Run, folder: Path) -> bool:
        steps = self._steps(run)
        return _settings(folder).get("steps") == steps and finished(folder, steps)

    def _train(self, run: Run, folder: Path, scheduler: str | None) -> Result:
        own: dict[str, Any] = {"steps": self._steps(run), "seed": run.seed, "recipe": self.changes}
        train(self.name, out=folder, resume=True, scheduler=scheduler, **own, **run.world.keywords)
        return {}


@dataclass(frozen=True)
class FinishedRuns:
    """`ppo`, from run folders that are only read."""

    parent: Path

    @property
    def _identity(self) -> str:
        return f"{PPO} from {self.parent}"

    def _players(self, runs: Sequence[Run], home: Path, runner: Runner) -> list[Player | Missing]:
        return [_player(PPO, run, _folder(self.parent, run)) for run in runs]


def _folder(parent: Path, run: Run) -> Path:
    """`cora train --seeds` makes the first form."""
    if (nested := parent / run.world.name / f"seed-{run.seed}").is_dir():
        return nested
    return parent / run.name


def _settings(folder: Path) -> dict[str, Any]:
    return dict(read_record(folder)["settings"]) if (folder / RECORD).exists() else {}


def _player(algorithm: str, run: Run, folder: Path) -> Player | Missing:
    try:
        settings = _settings(folder)
        if not settings or not finished(folder, settings["steps"]):
            return Missing(NOT_RUN, f"there is no finished run in {folder}")
        defaults = {"objective": "complaint"}
        theirs, ours = defaults | settings, defaults | run.world.settings | {"algorithm": algorithm}
        for key in ("algorithm", "world", "budget", "objective", *SIZES):
            if theirs.get(key) != ours[key]:
                return Missing(FAILED, f"the run in {folder} was trained with another {key}")
        curve = tuple((row["samples"], row["gap_closed"]) for row in read_curve(folder))
        return Player(agent_spec(folder), curve=curve)
    except (ValueError, KeyError, OSError) as error:
        return Missing(FAILED, str(error))
