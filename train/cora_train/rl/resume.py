"""A run that has begun: what it tells of itself, and whether a call may go on with it."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from cora_train.compare.world_spec import PER_ENV, SIZES
from cora_train.rl import origin
from cora_train.rl.job import CHECKPOINT, finished, read_curve
from cora_train.rl.recipe import Recipe
from cora_train.runner import data_files as _inputs
from cora_train.runner.folder import (
    RECORD,
    plain,
    read_record,
    require_same,
    without_hashes,
    write_record,
)
from cora_train.runner.provenance import has_our_fingerprints, other_code, provenance

_WORLD = ("env", *SIZES, *PER_ENV, "world", "scenario", "budget")
_NOT_RECIPE = ("algorithm", *_WORLD, "warm_start", "seed", "seeds")


class StoredRun:
    def __init__(self, folder: Path) -> None:
        self.folder, self._record = folder, read_record(folder)
        require_same(folder, {"command": self._record["command"]}, {"command": "train"})
        self._settings = settings = self._record["settings"]
        if missing := {"algorithm", "env", "steps", "warm_start", "seed"} - settings.keys():
            raise ValueError(f"{folder / RECORD} is damaged: it has no {min(missing)}")
        self.recipe: Recipe = {k: value for k, value in settings.items() if k not in _NOT_RECIPE}
        self.warm_start: str | None = settings["warm_start"]
        seeds = range(settings["seed"], settings["seed"] + settings.get("seeds", 0))
        self._runs = [folder / f"seed-{seed}" for seed in seeds] or [folder]
        self.unfinished = [run for run in self._runs if not finished(run, settings["steps"])]
        self._latest = [self._record, *self._record.get("continued", [])][-1]

    def choices(
        self, algorithm: str | None, seed: int | None, seeds: int | None
    ) -> tuple[str, int, int | None]:
        asked = {"algorithm": algorithm, "seed": seed, "seeds": seeds}
        self._require({key: value for key, value in asked.items() if value is not None})
        return self._settings["algorithm"], self._settings["seed"], self._settings.get("seeds")

    def check_recipe(self, recipe: Recipe) -> None:
        self._require(recipe)

    def arguments(self, given: dict[str, Any], from_the_start: bool) -> dict[str, Any] | None:
        """`given`, and the rest as for this run. None if it has finished and its world is gone."""
        known = origin.from_settings(self._settings)
        if "given" in self._record:  # A preset's defaults may change; a scenario's are the user's.
            known = (known if "env" in known else {}) | self._record["given"]
        if "scenario" in given or "env" in given:
            known.pop("scenario", None)
        if "scenario" in given:
            known = {k: text for k, text in known.items() if k not in ("env", "ground_truth")}
        cloned = [(run / CHECKPOINT).exists() and not from_the_start for run in self.unfinished]
        if all(cloned):
            known.pop("warm_start", None)
        found = {
            key: origin.restore(key, text, self.folder, unpickle=bool(self.unfinished))
            for key, text in known.items()
            if key not in given
        }
        for key in (key for key, value in found.items() if value is None):
            if not self.unfinished and not given:
                return None
            raise ValueError(f"{self.folder} cannot tell {self._what_to_pass(key)}")
        return found | given

    def _what_to_pass(self, key: str) -> str:
        if key == "warm_start":
            return "the agent of its warm start; pass it again by --warm-start"
        if (name := self._settings["env"]) == "own scenario":
            call = f"cora_train.train(scenario=..., out={str(self.folder)!r}, resume=True)"
            return f"its own scenario; pass the same Scenario, as in {call}"
        return f"where its scenario file is; add --scenario with the path of {name}"

    def check(self, settings: dict[str, Any], given: dict[str, Any]) -> None:
        """Refuse other settings, an edited scenario, and a changed data file."""
        old, new = ({"enforce_budget": True} | each for each in (self._settings, plain(settings)))
        if not has_our_fingerprints(self._latest):
            old, new = (without_hashes(each, ("scenario",)) for each in (old, new))
        elif "scenario" not in given and other_code(self._latest):  # A preset is part of our code.
            del old["scenario"], new["scenario"]
        require_same(self.folder, old, new)
        for name in _inputs.changed(self.folder):
            raise ValueError(f"{self.folder} was trained on {name}, which has changed since")

    def go_on(self, settings: dict[str, Any], given: dict[str, Any], *, say: bool) -> None:
        """If other code has made the run so far, say so, and record this code beside that."""
        if not (change := other_code(self._latest)):
            return
        note = "It has finished, and is left as it is"
        if self.unfinished:
            note = f"It goes on under this code, and {RECORD} records both"
            if "scenario" in given and not has_our_fingerprints(self._latest):
                note += ". Its scenario could be checked only on a sample of users"
            steps = sum(int(row["steps"]) for run in self._runs for row in read_curve(run)[-1:])
            continued = [*self._record.get("continued", []), {"steps": steps} | provenance()]
            record = self._record | {"settings": settings, "continued": continued}
            if "given" not in record:
                record["given"] = origin.as_text(given, self.folder)
                origin.save_objects(given, self.folder)
            write_record(self.folder, record)
        if say:
            print(f"{self.folder} was made by other code ({change}). {note}", file=sys.stderr)

    def is_call(self, settings: dict[str, Any], changes: Recipe) -> bool:
        """Whether the same flags began this run, under whatever defaults of the recipe."""
        if self._record.get("changes") == plain(changes):
            settings = {k: value for k, value in settings.items() if k in _NOT_RECIPE} | self.recipe
        with suppress(ValueError):
            preset = "env" in origin.from_settings(self._settings)
            self.check(settings, {} if preset else {"scenario": None})
            return True
        return False

    def _require(self, asked: dict[str, Any]) -> None:
        require_same(self.folder, self._settings, self._settings | plain(asked))


def find(settings: dict[str, Any], changes: Recipe) -> StoredRun | None:
    """The run under `results/` that these flags began. Its name depends on the code of its day."""
    runs = [run for run in _default_runs() if run.is_call(settings, changes)]
    # A run of this code comes first, and then one with work left.
    return min(runs, key=lambda r: (bool(other_code(r._latest)), not r.unfinished), default=None)


def the_run(out: Path | None) -> Path:
    """The run that `--resume` means when no algorithm is given."""
    if out is not None:
        if not (out / RECORD).exists():
            raise ValueError(f"{out} holds no run to resume; name an algorithm to start one")
        return out
    runs = [run.folder for run in _default_runs() if run.unfinished]
    if len(runs) != 1:
        found = f"the unfinished runs {', '.join(map(str, runs))}" if runs else "no unfinished run"
        raise ValueError(f"results/ holds {found}; name the run by --out")
    return runs[0]


def _default_runs() -> list[StoredRun]:
    runs = []
    for record in sorted(Path("results").glob(f"*-{'[0-9a-f]' * 8}/{RECORD}")):
        with suppress(ValueError, OSError):  # Another command's, or damaged.
            runs.append(StoredRun(record.parent))
    return runs
