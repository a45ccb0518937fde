"""Comparing agents on the same users."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cora_agents import Oracle
from cora_agents.planning.bound import Bound
from cora_agents.planning.oracle import require_plan
from cora_gym.utils.checks import whole
from cora_train.compare.agent_spec import AgentSpec, agent_spec, agent_specs
from cora_train.compare.replay import Entry, play_checked
from cora_train.compare.scores import Comparison, Measured, caveats_in
from cora_train.compare.sweep import sweep
from cora_train.compare.trials import bound_piece
from cora_train.compare.world_spec import WorldSpec
from cora_train.evidence.origin import evidence_of
from cora_train.runner.folder import PathLike, claim, default_folder
from cora_train.runner.progress import WRITING, phase, reported
from cora_train.runner.runner import Result, Runner

MAX_TRIALS = 1_000_000


@reported("Comparing")
def evaluate(
    agents: str | Sequence[Any] | Mapping[str, Any],
    env: Any = None,
    *,
    budget: Any = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    trials: int = 32,
    seed: int = 0,
    out: PathLike | bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    **keywords: Any,
) -> Comparison:
    """Score agents on the same users, at one budget or several.

    Args:
        agents: a list of what `cora_agents.make` takes, or a mapping from labels to these. Give
            keywords as `"ooqra(theta=100)"` or `("ooqra", {"theta": 100})`.
        env: an id, a `Scenario` or the path of a scenario file; `CORA-v0` by default.
        budget: a budget, or a list of them. With several resources, a budget is itself a list.
        vary: one keyword of `gym.make` with the values to try, as in `{"load": [0.8, 1, 1.2]}`.
            The tables gain a column of that name.
        trials: the episodes for each agent and budget.
        seed: trial i has the seed `seed + i`, for every agent (common random numbers).
        out: a folder for the tables, plot and report, or True for one under `results/`. The same
            call again takes up the finished pieces there.
        workers: the local processes; all cores by default.
        scheduler: the address of a Dask scheduler to run on instead.
        batch_size: the trials played at once. It changes speed and memory, and no result.
        **keywords: those of `gym.make`, such as `scenario`, `horizon` or `enforce_budget`.

    Returns:
        A result to print. Its data frames are `table`, the scores; `paired`, the differences
            between agents; and `trials`. It also has `settings` and `folder`. For a measured
            table, `table` has `bound_held_out`: the bound with its hindsight taken off.

    Examples:
        >>> result = cora_train.evaluate(["uniform", "ooqra"], horizon=200, trials=2, workers=1)
        >>> gap = result.table.set_index("agent")["gap_closed"]
        >>> bool(gap["ooqra"] > gap["uniform"])
        True
    """
    runner, seeds = Runner(workers, scheduler), trial_seeds(seed, trials)
    at_once = None if batch_size is None else whole("batch_size", batch_size, 1)
    chosen = agent_specs(agents)
    worlds = sweep(env, keywords, budget, vary or {})
    specs = [each.spec for each in worlds]
    for spec in specs if vary else specs[:1]:
        check_agents(chosen, spec)
    settings = {
        **specs[0].describe(),
        "agents": {each.label: each.identity for each in chosen},
        "budgets": [spec.scenario.budget for spec in specs],
        "trials": len(seeds),
        "seed": seeds.start,
    }
    if vary:
        settings["env"] = worlds[0].name
        settings["vary"] = [each.varied for each in worlds]
        settings["worlds"] = [spec.describe() for spec in specs]
    folder = output_folder(out, "compare", settings)
    measured = compare(specs, chosen, seeds, replace(runner, folder=folder), at_once)
    measured = [
        _with_hindsight(m._replace(varied=w.varied), w.spec)
        for m, w in zip(measured, worlds, strict=True)
    ]
    comparison = Comparison(measured, settings, folder)
    if folder:
        with phase(WRITING):
            from cora_train.compare.report import write_comparison

            write_comparison(comparison, folder)
    for label, caveat in caveats_in(measured).items():
        warnings.warn(f"{label} {caveat}", stacklevel=3)
    return comparison


def _with_hindsight(measured: Measured, spec: WorldSpec) -> Measured:
    evidence = evidence_of(spec.scenario, spec.keywords.get("objective"))
    if evidence is None:
        return measured
    from cora_train.evidence.optimism import optimism  # It loads scikit-learn.

    if (found := optimism(evidence, measured.budget)) is None:
        return measured
    held_out = float(evidence.objective.score(found.held_out))
    return measured._replace(hindsight=found.text(evidence.objective), bound_held_out=held_out)


def compare(
    specs: Sequence[WorldSpec],
    chosen: Sequence[AgentSpec],
    seeds: range,
    runner: Runner,
    at_once: int | None = None,
) -> list[Measured]:
    """Find each world's bound, then play every agent, and `none` as the reference, in each."""
    names = [f"{spec.name} at {spec.scenario.budget.tolist()}" for spec in specs]
    wanted = {f"bound of {n}": partial(bound_piece, s) for n, s in zip(names, specs, strict=True)}
    bounds = list(runner.run(wanted, "Bounds").values())
    nothing, entries = agent_spec("none"), {}
    for name, spec, bound in zip(names, specs, bounds, strict=True):
        for each in (nothing, *chosen):
            entries[f"{each.identity} in {name}"] = Entry(spec, knowing(each, bound))
    played = play_checked(entries, seeds, runner, at_once=at_once)
    return [
        Measured(
            spec.scenario.budget,
            bound,
            played[f"{nothing.identity} in {name}"][spec.measure.key],
            {each.label: played[f"{each.identity} in {name}"] for each in chosen},
            spec.measure,
            spec.goal.unit < 0,
        )
        for name, spec, bound in zip(names, specs, bounds, strict=True)
    ]


def knowing(agent: AgentSpec, bound: Result) -> AgentSpec:
    """The agent; if it is the plain oracle, with the bound that it would otherwise find again."""
    if agent.source is not Oracle or agent.keywords:
        return agent
    known = Bound(float(bound["rate"]), float(bound["no_resource"]), bound["prices"])
    return replace(agent, keywords={"bound": known})


def trial_seeds(seed: int, trials: int) -> range:
    first = whole("seed", seed)
    return range(first, first + whole("trials", trials, 1, MAX_TRIALS))


@reported("Checking the agents")
def check_agents(chosen: Sequence[AgentSpec], spec: WorldSpec) -> None:
    """Raise the error of a wrong keyword or an unfit policy now, before any work or folder."""
    for each in chosen:
        if each.source is not Oracle or each.keywords:
            each.check(spec)
        elif spec.scenario.transition is not None:  # Making it would take as long as the bound.
            require_plan(spec.scenario)


def output_folder(
    out: PathLike | bool | None, command: str, settings: dict[str, Any]
) -> Path | None:
    if out is None or out is False:
        return None
    folder = claim(default_folder(command, settings) if out is True else out, command, settings)
    if (pieces := folder / "pieces").is_dir():
        print(f"Taking up the finished work in {pieces}", file=sys.stderr)
    return folder
