"""A plan in words, tables and a plot."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym.logs.names import printable
from cora_train.compare.report import SCORES, draw_curves
from cora_train.compare.scores import Comparison, brief, readable, with_margin
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.verdict import CANNOT_TELL, NO_EFFECT
from cora_train.planning.baseline import flat_column
from cora_train.planning.result import BOUND, Plan
from cora_train.reports.figures import figure
from cora_train.reports.page import Section, write_report
from cora_train.reports.tables import write_csv

_INTERVALS = {
    None: "These figures hold in the scenario as it is given: the 95% intervals cover the luck of "
    "the trials alone. For a log, give the scenario file, and they cover its model's error too.",
    "fitted": "{} are simulated in a model of the log. The 95% intervals cover that model's "
    "error and the luck of the trials, but no cause that is missing from the features.",
    "measured": "{} are drawn from the table's cells. The 95% intervals cover the luck of the "
    "trials and the noise of cells of several rows, but not that agents seek out the lucky cells.",
}
_TOP_UP = (
    "Budgets come on top of what users already have, so their ratio is not the saving in total."
)
_FLAT = {"level": "flat level", "option": "fixed mix"}


def write_plan(plan: Plan, comparison: Comparison, folder: Path) -> None:
    write_csv(folder / "plan.csv", plan.table)
    if plan.target is not None:
        write_csv(folder / "target.csv", plan.needs)
    name, plot = comparison.settings["env"], folder / "plan.png"
    with figure(plot, (7.0, 4.0), pdf=True) as axes:
        draw_curves(axes, plan.table, plan._objective.measure)
        axes.set_title(f"What a budget buys: {name}")
        kind = "in all" if plan._sets else "on top of what users have"
        axes.set_xlabel(f"budget per slot, {kind}: {', '.join(plan.resources)}")
        # Where levels are set, `uniform` is the flat one.
        if "flat_level" in plan.table and (plan._choice == "option" or not plan._sets):
            _draw_flat(axes, plan)
        if plan.target is not None:
            axes.axhline(plan.target, color="0.4", linestyle=":", linewidth=1)
            where = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
            axes.text(0.99, plan.target, f"target {plan.target:g}", color="0.3", **where)
    sections = []
    if plan.verdicts:
        notes = [f"{note[0].upper()}{note[1:]}." for note in plan._notes]
        sections.append(Section("What the log can show", plan._verdict_lines, warnings=notes))
    sections += [
        Section("The answer", answer(plan), [plot], by_budget(plan), warnings=cautions(plan)),
        Section("All scores", [SCORES], table=readable(comparison)),
    ]
    summary = (
        f"{comparison.settings['trials']} trials for each agent and budget, on the same users."
    )
    write_report(folder, f"What a budget buys: {name}", summary, sections)


def _draw_flat(axes: Any, plan: Plan) -> None:
    rows, column = plan.table.drop_duplicates("budget"), flat_column(plan)
    several = isinstance(rows["budget"].iloc[0], str)
    rows = rows if several else rows.sort_values("budget")
    places, legend = range(len(rows)) if several else rows["budget"], axes.get_legend()
    line = axes.plot(places, rows[column], color="0.45", linestyle="-.", linewidth=1.1, marker="_")
    labels = [
        *(text.get_text() for text in legend.get_texts()),
        f"best {_FLAT[plan._choice]},\nsame total",
    ]
    axes.legend([*legend.legend_handles, *line], labels, loc="upper left", bbox_to_anchor=(1, 1))


def by_budget(plan: Plan) -> pd.DataFrame:
    """The scores as text: a row for each budget, a column for each agent."""
    rows, own, text = [], plan._objective.measure, plan._objective.text
    for _, scores in plan.table.groupby("budget", sort=False):
        first = scores.iloc[0]
        row = {"budget": brief(first["budget"])}
        if "total" in first and not plan._sets:
            row["in all"] = brief(first["total"])
        for each in scores.to_dict("records"):
            rate = each[own.column]
            margin = np.maximum(each[own.high] - rate, rate - each[own.low])  # The longer side.
            row[each["agent"]] = with_margin(rate, rate + margin, plan._objective.style(rate))
            for other in plan._others:
                row[each["agent"]] += f" ({other.text(each[other.measure.column])})"
        row[BOUND] = "none" if np.isnan(first["bound"]) else text(first["bound"])
        if "flat_level" in first:
            level, rate = first["flat_level"], first[flat_column(plan)]
            best = "none" if pd.isna(level) else f"{text(rate)} at {_named(plan, level)}"
            row[f"best {_FLAT[plan._choice]}"] = best
        if plan._truth == "fitted":
            row["no like rows"] = f"{scores['no_overlap'].max():.0%}"
        rows.append(row)
    return pd.DataFrame(rows)


def cautions(plan: Plan) -> list[str]:
    lines = [f"{warning[0].upper()}{warning[1:]}" for warning in plan._warnings]
    said = [(repr(name), verdict) for name, verdict in plan.verdicts.items()]
    if plan._choice == "option":
        said = [("the choice of option", said[0][1])]
    objective, on = plan._objective, ""
    for other in plan._others:
        lines.append(f"The table has the {objective.name}, and in brackets the {other.name}.")
        on = f" on the {objective.name}"
    if plan._choice == "option":
        lines.append("A fixed mix gives options at random in these shares, whoever the user is.")
    if unknown := [name for name, verdict in said if verdict == CANNOT_TELL]:
        lines.append(f"The log cannot tell what {', '.join(unknown)} does: do not plan on this.")
    if plan._truth == "fitted" and (idle := [n for n, v in said if v == NO_EFFECT]):
        lines.append(f"The log shows no effect of {', '.join(idle)}{on}: expect no gain from it.")
    if plan._truth == "fitted" and plan.table["no_overlap"].max() >= NOTABLE:
        lines.append(
            f"'No like rows' is the share of users whose {plan._choice} nobody like them had in "
            "the log; the highest among the agents. For them the model extrapolates."
        )
    return [*lines, _INTERVALS[plan._truth].format(f"{objective.key.capitalize()}s")]


def _typed(budget: float | str) -> str:
    return brief(budget).replace(" ", ":")


def _named(plan: Plan, level: float | str) -> str:
    return printable(str(level), 200) if plan._choice == "option" else _typed(level)


def answer(plan: Plan) -> list[str]:
    objective = plan._objective
    close = plan.target is not None and objective.text(plan.floor) == objective.text(plan.target)
    digits = 5 if close else 3
    limit, better, best = (
        ("floor", "lower", "lowest") if objective.unit > 0 else ("ceiling", "higher", "highest")
    )
    what = f"a {objective.name} of " if plan._others else ""
    floor = (
        f"The {limit} is {what}{objective.text(plan.floor, digits)}: "
        f"no agent gets {better} within the caps, on any budget."
    )
    if len(plan.resources) > 1:
        floor = floor.removesuffix(".") + " in these proportions."
    if plan._truth == "fitted":
        floor = floor.replace("no agent", "in the model, no agent")
    if unbounded := np.isnan(plan.floor):
        floor = f"This world has no bound, so another agent may get {better} than these."
    if plan.target is None:
        return [floor]
    reached = plan.needs.dropna(subset="budget")
    if reached.empty:
        where = " in the model" if plan._truth == "fitted" else ""
        where = " with these agents" if unbounded else where
        lower = plan.needs[objective.loss(plan.needs["floor"]) <= objective.loss(plan.target)]
        doubts = [
            f"Yet {agent} measured {objective.text(rate, digits)}, {_past_the_bound(plan)}."
            for agent, rate in zip(lower["agent"], lower["floor"], strict=True)
        ]
        return [
            f"No budget reaches a {objective.name} of {plan.target:g}{where}.",
            floor,
            *doubts,
            *_flat(plan),
        ]
    parts = f" ({':'.join(plan.resources)})" if len(plan.resources) > 1 else ""
    lines = [f"The smallest budget{parts} that reaches a {objective.name} of {plan.target:g}:"]
    for need in plan.needs.to_dict("records"):
        who = {"uniform": "an equal share", BOUND: "the bound"}.get(need["agent"], need["agent"])
        if pd.isna(need["budget"]):
            score = objective.text(need["floor"])
            lines.append(f"{who}: none does; the {best} {objective.name} is {score}")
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
    lines += _flat(plan)
    if not unbounded and (under := _under_the_bound(reached)):
        why = _past_the_bound(plan)
        lines.append(f"Do not plan on less than the bound: {under} got under it {why}.")
    return [*lines, floor] if plan._sets else [*lines, floor, _TOP_UP]


def _past_the_bound(plan: Plan) -> str:
    wrong = "high" if plan._objective.unit > 0 else "low"
    return f"by the luck of the trials, by overspending, or because the bound is too {wrong}"


def _flat(plan: Plan) -> list[str]:
    kind, objective = _FLAT[plan._choice], plan._objective
    if plan.flat is None:
        tried = "flat_level" in plan.table
        return [f"In the {plan._truth} world, no {kind} reaches it."] if tried else []
    level, (rate, low, high) = _named(plan, plan.flat[0]), map(objective.text, plan.flat[1:])
    what = f"one {kind} of {level} in all"
    if plan._choice == "option":
        what = f"{level}, whoever the user is, on a budget of {_typed(plan._flat_spend)}"
    interval = f" (95% interval {low} to {high})" * (low != high)  # Cells of one row show no noise.
    return [f"The baseline to beat is {what}, with a {objective.name} of {rate}{interval}."]


def _under_the_bound(reached: pd.DataFrame) -> str:
    """The agents that reached the target on less than the bound needs."""
    # Several resources keep their proportions, so their sum orders the budgets.
    totals = {
        agent: sum(map(float, str(budget).split()))
        for agent, budget in zip(reached["agent"], reached["budget"], strict=True)
    }
    return ", ".join(agent for agent, total in totals.items() if total < totals[BOUND])
