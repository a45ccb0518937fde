"""A plan's page, and the scores at each budget in words and tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_train.compare.scores import brief
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.verdict import NO_EFFECT
from cora_train.planning.log_columns import flat_column
from cora_train.planning.result import BOUND, Plan
from cora_train.reports.page import Section, write_report
from cora_train.reports.tables import write_csv

_INTERVALS = {
    None: "These figures hold in the scenario as it is given: the 95% intervals cover the luck of "
    "the trials alone. For a log, give the scenario file, and they cover its model's error too.",
    "fitted": "{} are simulated in a model of the log. The 95% intervals cover that model's "
    "error and the luck of the trials, but no cause that is missing from the features.",
    "measured": "{} are drawn from the table's cells. The 95% intervals cover the luck of the "
    "trials and the noise of cells of several rows. Only the recommendation allows for the lucky "
    "cells that agents seek out.",
}
_BOUND_HOLDS = {None: "", "fitted": " in the model", "measured": ", in hindsight"}
_TOP_UP = (
    "Budgets come on top of what users already have, so their ratio is not the saving in total."
)
_AGENTS = {
    "adaptive": "is our agent, which learns from each user's answer who needs what",
    "ooqra": "is the agent of the paper, which fits a linear model to the users' answers",
    "oracle": "knows the truth, so it cannot be put to work",
}


def write_plan(plan: Plan, settings: dict[str, Any], folder: Path) -> None:
    """All but the plot, which must be there already."""
    said = plan.recommendation
    write_csv(folder / "plan.csv", plan.table)
    if plan.target is not None:
        write_csv(folder / "target.csv", plan.needs)
    sections = [
        Section("Recommendation", said._lines, warnings=said._warnings, lead=said._headline)
    ]
    if len(said.rules):
        write_csv(folder / "rules.csv", said.rules)
        sections.append(Section("Who gets what", table=said._table, notes=said._table_lines))
    sections += [
        Section("What a budget buys", images=[folder / "plan.png"], notes=answer(plan)),
        Section("At each budget", table=by_budget(plan), notes=glossary(plan)),
    ]
    if plan.verdicts or cautions(plan):
        sections.append(Section("The evidence", plan._verdict_lines, warnings=cautions(plan)))
    write_report(folder, f"A plan for {', '.join(plan.resources)}: {settings['env']}", "", sections)


def by_budget(plan: Plan) -> pd.DataFrame:
    """The scores as text: a row for each budget, a column for each agent."""
    rows, own, text = [], plan._objective.measure, plan._objective.text
    for _, scores in plan.table.groupby("budget", sort=False):
        first = scores.iloc[0]
        row = {"budget": brief(first["budget"])}
        if "total" in first and not plan._sets:
            row["in all"] = brief(first["total"])
        for each in scores.to_dict("records"):
            row[each["agent"]] = text(each[own.column])
            if not np.isnan(each[own.high]):  # The model's error makes it lopsided, so no ±.
                row[each["agent"]] += f" [{text(each[own.low])}, {text(each[own.high])}]"
            for other in plan._others:
                row[each["agent"]] += f" ({other.text(each[other.measure.column])})"
        row[BOUND] = "none" if np.isnan(first["bound"]) else text(first["bound"])
        if not np.isnan(first["baseline"]):
            row["baseline"] = text(first["baseline"])
        if "flat_level" in first and not plan._sets:
            level, rate = first["flat_level"], first[flat_column(plan)]
            best = "none" if pd.isna(level) else f"{text(rate)} at {_typed(level)}"
            row["best flat level"] = best
        if plan._truth == "fitted":
            row["no like rows"] = f"{scores['no_overlap'].max():.0%}"
        rows.append(row)
    return pd.DataFrame(rows)


def cautions(plan: Plan) -> list[str]:
    lines = [f"{warning[0].upper()}{warning[1:]}" for warning in plan._warnings]
    idle = [repr(name) for name, verdict in plan.verdicts.items() if verdict == NO_EFFECT]
    if plan._truth == "fitted" and idle:
        what = "the choice of option" if plan._choice == "option" else ", ".join(idle)
        lines.append(
            f"The log shows no effect of {what} on the {plan._score_name}: expect no gain."
        )
    return lines


def glossary(plan: Plan) -> list[str]:
    """What the columns of `by_budget` mean."""
    others = "".join(f", and in round brackets the {other.name}" for other in plan._others)
    where = _BOUND_HOLDS[plan._truth]
    agents = [
        f"{label!r} {_AGENTS.get(label, 'is an agent: a program that decides for each user')}."
        for label in plan.table["agent"].unique()[1:]
    ]
    lines = [
        f"The table has the {plan._score_name} with its interval{others}. "
        "'uniform' is an equal share for everyone. "
        + " ".join([*agents, f"The bound is the best that any policy can get{where}."])
    ]
    if plan.table["baseline"].notna().any():
        lines[0] += (
            " The baseline is the best that ignores who the user is; it may mix choices at random."
        )
    if "flat_level" in plan.table and not plan._sets:
        lines.append(
            "A flat level is one total for everyone, so it takes from those who have more."
        )
    if plan._truth == "fitted":
        lines.append(
            f"'No like rows' is the share of users whose {plan._choice} nobody like them had in "
            "the log; the highest among the agents. For them the model extrapolates."
        )
    return [*lines, _INTERVALS[plan._truth].format(f"{plan._objective.key.capitalize()}s")]


def _typed(budget: float | str) -> str:
    return brief(budget).replace(" ", ":")


def answer(plan: Plan) -> list[str]:
    objective, best = plan._objective, plan.best_possible
    close = plan.target is not None and objective.text(best) == objective.text(plan.target)
    digits = 5 if close else 3
    better, extreme = ("lower", "lowest") if objective.unit > 0 else ("higher", "highest")
    limit = (
        f"The {extreme} possible {plan._score_name} is {objective.text(best, digits)}: "
        f"no agent gets {better} within the caps, on any budget."
    )
    if plan._truth and not plan._sets:
        limit = limit.replace("within the caps", "with top-ups within the caps")
    if len(plan.resources) > 1:
        limit = limit.removesuffix(".") + " in these proportions."
    if plan._truth == "fitted":
        limit = limit.replace("no agent", "in the model, no agent")
    limit = f"{limit} {plan._best_doubt}".strip()
    if unbounded := np.isnan(best):
        limit = f"This world has no bound, so another agent may get {better} than these."
    if plan.target is None:
        return [limit]
    reached = plan.needs.dropna(subset="budget")
    if reached.empty:
        where = " in the model" if plan._truth == "fitted" else ""
        where = " with these agents" if unbounded else where
        lower = plan.needs[objective.loss(plan.needs["best_score"]) <= objective.loss(plan.target)]
        doubts = [
            f"Yet {agent} measured {objective.text(rate, digits)}, {_past_the_bound(plan)}."
            for agent, rate in zip(lower["agent"], lower["best_score"], strict=True)
        ]
        return [
            f"No budget reaches a {plan._score_name} of {plan.target:g}{where}.",
            limit,
            *doubts,
            *_baselines(plan),
        ]
    parts = f" ({':'.join(plan.resources)})" if len(plan.resources) > 1 else ""
    lines = [f"The smallest budget{parts} that reaches a {plan._score_name} of {plan.target:g}:"]
    bound = "the bound, in hindsight" if plan._truth == "measured" else "the bound"
    for need in plan.needs.to_dict("records"):
        who = {"uniform": "an equal share", BOUND: bound}.get(need["agent"], "")
        who = who or f"the agent {need['agent']!r}"
        if pd.isna(need["budget"]):
            score = objective.text(need["best_score"])
            lines.append(f"{who}: none does; the {extreme} {plan._score_name} is {score}")
            continue
        line = f"{who}: {_typed(need['budget'])}"
        if need["agent"] != BOUND and not pd.isna(need["budget_low"]):
            high = "any" if pd.isna(need["budget_high"]) else _typed(need["budget_high"])
            line += f" (95% interval {_typed(need['budget_low'])} to {high})"
        if "total" in need and not plan._sets:
            line += f", which is {_typed(need['total'])} in all"
        if need.get("no_overlap", 0) >= NOTABLE:
            line += f"; no like rows for {need['no_overlap']:.0%} of the users"
        lines.append(line)
    lines += _baselines(plan)
    if not unbounded and (under := _under_the_bound(reached)):
        why = _past_the_bound(plan)
        lines.append(f"Do not plan on less than the bound: {under} got under it {why}.")
    return [*lines, limit] if plan._sets else [*lines, limit, _TOP_UP]


def _past_the_bound(plan: Plan) -> str:
    wrong = "high" if plan._objective.unit > 0 else "low"
    return f"by the luck of the trials, by overspending, or because the bound is too {wrong}"


def _baselines(plan: Plan) -> list[str]:
    lines = [plan._baseline_line] if plan._baseline_line else []
    if plan.flat and not plan._sets:
        level, rate = _typed(plan.flat[0]), plan._objective.text(plan.flat[1])
        lines.append(
            f"If you can also take from users, one flat level of {level} in all gives them a "
            f"{plan._score_name} of {rate}."
        )
    return lines


def _under_the_bound(reached: pd.DataFrame) -> str:
    """The agents that reached the target on less than the bound needs."""
    # Several resources keep their proportions, so their sum orders the budgets.
    totals = {
        agent: sum(map(float, str(budget).split()))
        for agent, budget in zip(reached["agent"], reached["budget"], strict=True)
    }
    return ", ".join(agent for agent, total in totals.items() if total < totals[BOUND])
