"""What each unit of budget buys, and the smallest budget that reaches a target."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cora_agents import Oracle
from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec, agent_spec, agent_specs
from cora_train.compare.evaluate import check_agents, output_folder, trial_seeds
from cora_train.compare.scores import Comparison, caveats_in
from cora_train.compare.sweep import at_budgets
from cora_train.compare.world_spec import world
from cora_train.evidence.origin import evidence_of
from cora_train.evidence.promise import Promises
from cora_train.planning.budgets import Budgets
from cora_train.planning.log_columns import with_log
from cora_train.planning.recommend import Adviser
from cora_train.planning.result import BOUND, Plan
from cora_train.planning.sweep import Sweep
from cora_train.planning.target import Curve, Measure, narrow, need
from cora_train.planning.terms import Terms
from cora_train.planning.words import baseline_line, best_doubt, recommendation
from cora_train.reports.objective import Objective
from cora_train.runner.folder import PathLike
from cora_train.runner.progress import WRITING, phase, reported
from cora_train.runner.runner import Runner


@reported("Planning")
def plan(
    env: Any = None,
    *,
    target: float | None = None,
    agents: str | Sequence[Any] | Mapping[str, Any] = ("adaptive", "ooqra"),
    budget: Any = None,
    trials: int = 8,
    seed: int = 0,
    out: PathLike | bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **keywords: Any,
) -> Plan:
    """Recommend a budget and who gets what, and show the complaint rate at each budget.

    It compares an equal share (`uniform`), `agents`, a table of rules, the bound, and the baseline:
    the best policy that ignores who the user is.

    With `objective="rating"` or `"outcome"` every score is the mean of that, as is the target.

    For a scenario file, or the scenario that `fit` returned, the intervals cover the error of the
    model as well as the luck of the trials.

    Args:
        env: an id, a `Scenario` or the path of a scenario file; `CORA-v0` by default.
        target: a complaint rate, or a mean rating or outcome. The smallest budget that reaches it
            is found to 2%. With none, the recommendation is for the scenario's budget, or for the
            nearest of `budget`.
        agents: those to play beside `uniform`.
        budget: the budgets to draw. By default they run from nothing to everyone's cap, or to 16
            times the scenario's budget; for set levels and for options, from the floor to the cap.
            Several resources keep the proportions of the scenario's budget above the floor.
        trials: episodes for each agent and budget.
        seed: that of the first trial.
        out: a folder for the tables, the plot and the report, as in `evaluate`.
        workers: local processes, as in `evaluate`.
        scheduler: the address of a Dask scheduler to run on instead.
        **keywords: those of `gym.make`, such as `scenario`, `horizon` and `objective`.

    Returns:
        The recommendation, the scores at each budget, and what the target needs.

    Examples:
        >>> result = cora_train.plan(
        ...     "examples/scenario.toml", agents="none", budget=[1], trials=2, workers=1
        ... )
        >>> result.verdicts, result.recommendation.policy
        ({'bandwidth': 'effect'}, '(rules)')
    """
    runner, seeds = Runner(workers, scheduler), trial_seeds(seed, trials)
    spec = world(env, **keywords)
    evidence = evidence_of(spec.scenario, spec.keywords.get("objective"))
    problem = spec.make().unwrapped.problem
    # A log's outcome has the scale of its evidence, and any other that of the environment.
    outcome = evidence.log.outcome if evidence else problem.outcome
    objective = Objective.of(spec.keywords.get("objective"), outcome)
    target = None if target is None else objective.check("target", target)
    chosen = [
        agent_spec("uniform"),
        *(each for each in agent_specs(agents) if each.label != "uniform"),
    ]
    check_agents(chosen, spec)
    line = Budgets(spec, np.array([d is not None for d in evidence.log.sets]) if evidence else None)
    specs = at_budgets(spec, line.grid() if budget is None else budget)
    settings = {
        **spec.describe(),
        "agents": {each.label: each.identity for each in chosen},
        "budgets": [each.scenario.budget for each in specs],
        "ample": line.at(1.0),
        "target": target,
        "trials": len(seeds),
        "seed": seeds.start,
    }
    runner = replace(runner, folder=output_folder(out, "plan", settings))
    promises = Promises(evidence, spec.scenario) if evidence else None
    sweep = Sweep(spec, line, seeds, runner, objective, promises)
    measured = sweep.compare(specs, chosen)
    comparison = Comparison(measured, settings, runner.folder)

    curves, promised = {each.label: Curve(each) for each in chosen} | {BOUND: Curve(None)}, []
    for each in measured:
        scale = line.scale_of(each.budget)
        sweep.record(curves[BOUND], each.budget, scale, each.bound)
        for label, played in each.agents.items():
            rate, unlike = sweep.record(curves[label], each.budget, scale, played)
            promised.append((rate.low, rate.high, unlike))
    wanted = None if target is None else float(objective.loss(target))
    best, needs = _search(curves, wanted, objective, line, sweep.add_points)
    drawn, caveats = np.array([each.budget for each in measured]), caveats_in(measured)
    usual = spec.scenario.budget if budget is None else _nearest(drawn, spec.scenario.budget)
    with phase("Working out who gets what"):
        able = [each.label for each in chosen[1:] if _can_serve(each, caveats)]
        adviser = Adviser(sweep, curves, able, evidence, wanted, usual)
        advice, policies = adviser.advise(), adviser.policies
    log = evidence.log if evidence else None
    terms = Terms.of(objective, problem, spec.scenario.resource_names, log)
    baseline = [policies.mix(each).loss if policies else np.nan for each in drawn]
    others = objective.others(outcome)
    columns = "agent", "budget", "budget_low", "budget_high", objective.measure.column, "floor"
    needs = needs.reindex(
        columns=[*columns, "no_overlap", *(o.measure.column for o in others), "best_score"]
    )
    needs["floor"] = needs["best_score"]  # Its deprecated name, which scripts may still read.
    result = Plan(
        comparison.table.assign(baseline=objective.score(np.repeat(baseline, len(chosen)))),
        best,
        target,
        needs,
        runner.folder,
        spec.scenario.resource_names,
        recommendation=recommendation(advice, terms, evidence, wanted, objective.loss(best)),
        _baseline_line=baseline_line(advice, terms),
        _best_doubt=best_doubt(advice, terms),
        _score_name=terms.score_name,
        _warnings=[f"the agent {label!r} {caveat}." for label, caveat in caveats.items()],
        _objective=objective,
        _others=others,
        _sets=line.sets,
    )
    if evidence and promises:
        with phase("Finding the best flat level"):
            result = with_log(result, evidence, spec.scenario, promises, promised)
    else:
        result = replace(result, needs=needs.drop(columns="no_overlap"))
    if runner.folder:
        with phase(WRITING):
            from cora_train.planning.plot import draw_plan
            from cora_train.planning.report import write_plan

            picture = runner.folder / "plan.png"
            interval = result.recommendation.low, result.recommendation.high
            draw_plan(picture, curves, policies, advice, terms, drawn, wanted, interval)
            write_plan(result, settings, runner.folder)
    return result


def _nearest(budgets: Array, wanted: Array) -> Array:
    distances = (abs(budgets - wanted) / np.maximum(budgets.max(axis=0), 1e-300)).sum(axis=1)
    return np.asarray(budgets[distances.argmin()])


def _can_serve(agent: AgentSpec, caveats: dict[str, str]) -> bool:
    """False for one that knows the truth, as no agent in service would."""
    return not (agent.source is Oracle or agent.keywords.get("truth") or agent.label in caveats)


def _search(
    curves: dict[str, Curve],
    target: float | None,
    objective: Objective,
    line: Budgets,
    measure: Measure,
) -> tuple[float, pd.DataFrame]:
    """The best score on any budget, and what each curve needs for the target, a loss."""
    *others, bound = curves.values()
    ends = [bound] if target is None else curves.values()
    measure([(curve, 1.0) for curve in ends if 1.0 not in curve.rates])
    best, rows = bound.rates[1.0].value, []
    if target is not None:
        narrow([bound], target, 0.0, measure)
        # Agents should need at least the bound's budget, so their search starts there.
        if crossing := bound.crossing(target):
            narrow(others, target, crossing[2], measure)
        elif np.isnan(best):
            narrow(others, target, 0.0, measure)
        rows = [{"agent": key} | need(each, target, line, best) for key, each in curves.items()]
        rows = rows[:-1] if np.isnan(best) else rows  # There is no bound.
    needs = pd.DataFrame(rows)
    scores = objective.score(needs.reindex(columns=["loss", "best_score"]))
    needs = needs.assign(
        **{objective.measure.column: scores["loss"]}, best_score=scores["best_score"]
    )
    return objective.score(best), needs
