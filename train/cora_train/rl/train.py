"""`train`: from its arguments to jobs and their folders."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cora_gym.utils.checks import require_extra, whole
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.evaluate import check_agents
from cora_train.compare.world_spec import world
from cora_train.rl import execution, origin
from cora_train.rl.job import Job, finished
from cora_train.rl.recipe import Recipe, read, resolve
from cora_train.rl.resume import StoredRun, find
from cora_train.rl.seeds import MAX_SEED
from cora_train.runner.folder import RECORD, PathLike, claim, default_folder
from cora_train.runner.progress import reported
from cora_train.runner.provenance import provenance
from cora_train.runner.runner import Runner


@reported("Training")
def train(
    algorithm: str | None = None,
    env: Any = None,
    *,
    out: PathLike | None = None,
    steps: int | None = None,
    seed: int | None = None,
    seeds: int | None = None,
    recipe: Mapping[str, Any] | PathLike | None = None,
    warm_start: Any = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Path:
    """Train a policy by reinforcement learning. It needs the `train` extra.

    Args:
        algorithm: `ppo` (the default), `ppo-lagrangian`, `a2c`, `sac` or `td3`.
        env: an id, a `Scenario` or the path of a scenario file; `CORA-v0` by default.
        out: the run folder; by default one under `results/` that follows from the settings.
        steps: the decisions to train on, one for each place in a slot. Default: the recipe's.
        seed: 0 by default.
        seeds: make this many runs, from `seed` on, in the folders `seed-N` under `out`.
        recipe: changes to the algorithm's recipe, as a mapping or a TOML file.
        warm_start: an agent whose actions the policy learns first, such as `"ooqra"`.
        resume: go on with the run in `out`, if there is one. What is not given is taken from
            that run, and what is given must agree with it. A finished run is left as it is.
        workers: the local processes for several seeds; all cores by default.
        scheduler: the address of a Dask scheduler to run on instead.
        **keywords: those of `gym.make`, such as `scenario` or `budget`.

    Returns:
        The run folder, which `evaluate` and `cora_agents.make` take as an agent.

    Examples:
        >>> run = cora_train.train("ppo", steps=1_000_000, out="runs/ppo")  # doctest: +SKIP
        >>> print(cora_train.evaluate([run, "ooqra"]))  # doctest: +SKIP
    """
    require_extra("train", "stable_baselines3", "tensorboard")
    runner, changes = Runner(workers, scheduler), read(recipe)
    changes |= {} if steps is None else {"steps": steps}
    if "reward" in keywords:
        raise ValueError("training charges for resources itself, so it takes no reward keyword")
    if keywords.get("discrete") is not None:
        raise ValueError("these algorithms choose amounts or options, and take no discrete keyword")
    given = origin.given(env, keywords, warm_start)
    stored = (
        StoredRun(Path(out)) if resume and out is not None and Path(out, RECORD).exists() else None
    )
    if stored:
        algorithm, seed, seeds = stored.choices(algorithm, seed, seeds)
        if (restored := stored.arguments(given, runner.scheduler is not None)) is None:
            stored.check_recipe(resolve(algorithm, changes, stored.recipe))
            return stored.folder
        given = restored
    count = 1 if seeds is None else whole("seeds", seeds, 1)
    first = whole("seed", 0 if seed is None else seed, 0, MAX_SEED + 1 - count)
    job = _job("ppo" if algorithm is None else algorithm, changes, given, first, stored)
    settings = job.settings() | ({} if seeds is None else {"seeds": count})

    if resume and out is None and (stored := find(settings, changes)):
        settings = {k: v for k, v in settings.items() if k not in job.recipe} | stored.recipe
        job = replace(job, recipe=stored.recipe)
    folder = Path(out) if out is not None else stored.folder if stored else _default(settings)
    if not (folder / RECORD).exists():
        execution.check(job)
    elif not resume:
        StoredRun(folder).check(settings, given)
        raise ValueError(f"{folder} already holds this run; go on with it by --resume")

    jobs = {folder: job}
    if seeds is not None:
        jobs = {folder / f"seed-{s}": replace(job, seed=s) for s in range(first, first + count)}
    wanted = {folder: settings} | {p: each.settings() for p, each in jobs.items() if p != folder}
    _claim(wanted, given, changes)
    execution.run_all(
        {p: j for p, j in jobs.items() if not finished(p, j.recipe["steps"])}, runner, folder
    )
    for path in wanted:
        (path / origin.OBJECTS).unlink(missing_ok=True)
    return folder


def _job(
    algorithm: str, changes: Recipe, given: dict[str, Any], seed: int, stored: StoredRun | None
) -> Job:
    spec = world(**{key: value for key, value in given.items() if key != "warm_start"})
    users_stay = spec.scenario.transition is not None
    recipe = resolve(algorithm, changes, stored.recipe if stored else None, users_stay)
    if spec.scenario.feedback_rate == 0:
        raise ValueError("with feedback_rate 0 there is nothing to learn from")
    if "warm_start" not in given:
        return Job(algorithm, spec, recipe, None, seed, stored.warm_start if stored else None)
    check_agents([teacher := agent_spec(given["warm_start"])], spec)
    return Job(algorithm, spec, recipe, teacher, seed, teacher.identity)


def _default(settings: dict[str, Any]) -> Path:
    """Other code gets another folder, since a finished run is never replaced."""
    now = provenance()
    code = {"versions": now["versions"], "source": now["code"]["source"]}
    return default_folder(settings["algorithm"], settings | code)


def _claim(wanted: dict[Path, dict[str, Any]], given: dict[str, Any], changes: Recipe) -> None:
    """Check every folder that has begun, before any is changed."""
    stored = {path: StoredRun(path) for path in wanted if (path / RECORD).exists()}
    for path, run in stored.items():
        run.check(wanted[path], given)
    for i, (path, settings) in enumerate(wanted.items()):
        if path in stored:
            stored[path].go_on(settings, given, say=i == 0)
        else:
            claim(path, "train", settings, given=origin.as_text(given, path), changes=changes)
            origin.save_objects(given, path)
