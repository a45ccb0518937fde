"""Reinforcement learning, on Stable-Baselines3."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cora_gym._checks import require_extra, whole
from cora_train._entrants import entrant
from cora_train._evaluate import check_entrants
from cora_train._folder import RECORD, PathLike, claim, default_folder
from cora_train._rl.job import Job, unpack
from cora_train._rl.recipe import read, resolve
from cora_train._rl.seeds import MAX_SEED
from cora_train._runner import Runner, progress_bar
from cora_train._worlds import world

__all__ = ["train"]


def train(
    algorithm: str = "ppo",
    env: Any = None,
    *,
    out: PathLike | None = None,
    steps: int | None = None,
    seed: int = 0,
    seeds: int | None = None,
    recipe: Mapping[str, Any] | PathLike | None = None,
    warm_start: Any = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Path:
    """Train a policy, and return its run folder, which `evaluate` takes as an agent.

    Args:
        algorithm: `ppo`, `ppo-lagrangian`, `a2c`, `sac` or `td3`.
        env: an id, a `Scenario` or the path of a scenario file; `CORA-v0` by default.
        out: the run folder; by default one under `results/` that follows from the settings.
        steps: the decisions to train on, one for each place in a slot. Default: the recipe's.
        seeds: make this many runs, from `seed` on, in the folders `seed-N` under `out`.
        recipe: changes to the algorithm's recipe, as a mapping or a TOML file.
        warm_start: an agent whose actions the policy learns first, such as `"ooqra"`.
        resume: go on with the run in `out`, if there is one. A finished run is left as it is.
        workers: the local processes for several seeds; all cores by default.
        scheduler: the address of a Dask scheduler to run on instead.
        keywords: those of `gym.make`, such as `scenario` or `budget`.
    """
    require_extra("train", "stable_baselines3", "tensorboard")
    runner, count = Runner(workers, scheduler), 1 if seeds is None else whole("seeds", seeds, 1)
    chosen = resolve(algorithm, read(recipe) | ({} if steps is None else {"steps": steps}))
    if "reward" in keywords:
        raise ValueError("training charges for resources itself, so it takes no reward keyword")
    spec = world(env, **keywords)
    if spec.scenario.feedback_rate == 0:
        raise ValueError("with feedback_rate 0 there is nothing to learn from")
    teacher = None if warm_start is None else entrant(warm_start)
    check_entrants([teacher] if teacher else [], spec)
    job = Job(algorithm, spec, chosen, teacher, whole("seed", seed, 0, MAX_SEED + 1 - count))

    settings = job.settings() | ({} if seeds is None else {"seeds": count})
    folder = default_folder(algorithm, settings) if out is None else Path(out)
    if not (started := (folder / RECORD).exists()):
        job.check()
    claim(folder, "train", settings)
    if started and not resume:
        raise ValueError(f"{folder} already holds this run; go on with it by --resume")

    jobs = {folder: job}
    if seeds is not None:
        jobs = {folder / f"seed-{s}": replace(job, seed=s) for s in range(seed, seed + count)}
        for path, each in jobs.items():
            claim(path, "train", each.settings())
    _run({path: each for path, each in jobs.items() if not each.finished(path)}, runner, folder)
    return folder


def _run(jobs: dict[Path, Job], runner: Runner, folder: Path) -> None:
    if runner.scheduler is not None:
        pieces = {f"seed {job.seed}": job.run_away for job in jobs.values()}
        results = replace(runner, folder=folder).run(pieces, "Training")
        for path, files in zip(jobs, results.values(), strict=True):
            unpack(files, path)
        shutil.rmtree(folder / "pieces", ignore_errors=True)
    elif len(jobs) > 1:  # These write their own folders, so each resumes from its checkpoint.
        runner.run(
            {str(p): partial(job.run_in, p.resolve()) for p, job in jobs.items()}, "Training"
        )
    else:
        for path, job in jobs.items():
            with progress_bar("Training", job.recipe["steps"]) as show:
                job.run_in(path, show)
