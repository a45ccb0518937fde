"""Running jobs here or on other machines. Torch loads only when one runs."""

import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cora_gym.utils.files import atomic
from cora_train.rl.job import CURVE, Job
from cora_train.runner.data_files import watching
from cora_train.runner.progress import LOADING, phase
from cora_train.runner.runner import Result, Runner


def check(job: Job) -> None:
    """Raise the error of a recipe that cannot work, before there is a folder."""
    with phase(LOADING):
        from cora_train.rl.learning import models
        from cora_train.rl.learning.staying import task_for

    with phase("Building the model"):
        models.build(job.algorithm, job.recipe, task_for(job.spec, job.recipe), job.seed)


def run_all(jobs: dict[Path, Job], runner: Runner, folder: Path) -> None:
    if runner.scheduler is not None:
        pieces = {f"seed {job.seed}": partial(_run_remotely, job) for job in jobs.values()}
        results = replace(runner, folder=folder).run(pieces, "Runs")
        for path, files in zip(jobs, results.values(), strict=True):
            unpack(files, path)
        shutil.rmtree(folder / "pieces", ignore_errors=True)
    elif len(jobs) > 1:  # These write their own folders, so each resumes from its checkpoint.
        runner.run({str(p): partial(_run_in, j, p.resolve()) for p, j in jobs.items()}, "Runs")
    else:
        for path, job in jobs.items():
            _run_in(job, path)


def _run_in(job: Job, folder: Path) -> Result:
    with phase(LOADING):
        from cora_train.rl.run import run

    run(job, folder)
    return {}


def _run_remotely(job: Job) -> Result:
    """Train where the output folder cannot be reached, and return the files' bytes."""
    with tempfile.TemporaryDirectory() as scratch, watching(Path(scratch)):
        _run_in(job, folder := Path(scratch))
        files = (path for path in folder.rglob("*") if path.is_file())
        return {f.relative_to(folder).as_posix(): np.fromfile(f, np.uint8) for f in files}


def unpack(files: Result, folder: Path) -> None:
    """Write what a remote run returned."""
    for name in sorted(files, key=lambda name: name == CURVE):
        if not (folder / name).resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"a worker returned the file {name!r}, which lies outside {folder}")
        with atomic(folder / name) as file:
            file.write(files[name].tobytes())
