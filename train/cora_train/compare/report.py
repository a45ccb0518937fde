"""The files that a comparison leaves: tables, a plot and a report."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_train.compare.caveats import with_caveats
from cora_train.compare.scores import (
    Comparison,
    brief,
    caveats_in,
    hindsight_lines,
    readable,
    with_margin,
)
from cora_train.reports.figures import BOUND_STYLE, figure
from cora_train.reports.objective import COMPLAINTS, Measure
from cora_train.reports.page import Section, write_report
from cora_train.reports.styles import styles
from cora_train.reports.tables import write_csv

SCORES = (
    "Margins are 95% intervals over trials. Gap closed is the share of the way from no resource "
    "to the bound, the best that the budget allows. Spend and queue are means over slots. "
    "Samples are the answers that the agent learned from."
)


def write_comparison(comparison: Comparison, folder: Path) -> None:
    write_csv(folder / "results.csv", comparison.table)
    write_csv(folder / "paired.csv", comparison.paired)
    write_csv(folder / "trials.csv", comparison.trials)
    settings, table, plot = comparison.settings, comparison.table, folder / "results.png"
    measure = comparison._measured[0].goal
    caveats = caveats_in(comparison._measured)
    marked = table.assign(
        agent=[f"{a} (see caveat)" if a in caveats else a for a in table["agent"]]
    )
    varied = list(comparison._measured[0].varied)
    several = len(comparison._measured) > 1
    with figure(plot, (7.0, 4.0 if several else 1.3 + 0.33 * len(table)), pdf=True) as axes:
        if several:
            draw_curves(axes, marked, measure, *varied)
        else:
            _draw_bars(axes, marked, measure)
        axes.set_title(settings["env"])
    horizons = {each["horizon"] for each in settings.get("worlds", [settings])}
    slots = f" of {settings['horizon']:,} slots" if len(horizons) == 1 else ""
    summary = (
        f"{settings['trials']:,} trials{slots}, from seed {settings['seed']}. Every agent met the "
        "same users."
    )
    warnings = [f"{label} {caveat}." for label, caveat in caveats.items()]
    warnings += hindsight_lines(comparison)
    sections = [Section("Scores", [SCORES], [plot], readable(comparison), warnings)]
    if len(comparison.paired):
        note = f"The first agent's {measure.name} less the second's, trial by trial."
        higher = comparison._measured[0].higher_is_better
        paired = _paired(comparison.paired, higher, measure)
        for key in varied:
            paired.insert(2, key, comparison.paired[key].astype(str))
        paired = with_caveats(paired, caveats, short=True)
        sections.append(Section("Paired differences", [note], table=paired))
    write_report(folder, f"Agents compared on {settings['env']}", summary, sections)


def draw_curves(
    axes: Any, table: pd.DataFrame, measure: Measure = COMPLAINTS, across: str = "budget"
) -> None:
    """The score against the column `across`, for each agent and the bound."""
    values = list(dict.fromkeys(table[across]))
    if not all(isinstance(each, int | float) and type(each) is not bool for each in values):
        # Text, or the amounts of several resources: no one number to place a value by.
        shown = [brief(x).replace(" ", "\n") if across == "budget" else str(x) for x in values]
        axes.set_xticks(range(len(values)), shown)
        table = table.assign(**{across: table[across].map(values.index)})
    table = table.sort_values(across, kind="stable")
    lines, labels, looks = [], [], styles(table["agent"])
    for label, rows in table.groupby("agent", sort=False):
        color, marker = looks[str(label)]
        lines += axes.plot(rows[across], rows[measure.column], color=color, marker=marker)
        axes.fill_between(
            rows[across], rows[measure.low], rows[measure.high], color=color, alpha=0.2, lw=0
        )
        labels.append(_short(str(label)))
    bound = table.drop_duplicates(across)
    if bound["bound"].notna().any():
        mark = "x" if len(bound) == 1 else ""  # One point makes no line.
        lines += axes.plot(bound[across], bound["bound"], marker=mark, **BOUND_STYLE)
        labels.append("bound")
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xlabel="budget per slot" if across == "budget" else across, ylabel=measure.name)


def _draw_bars(axes: Any, table: pd.DataFrame, measure: Measure) -> None:
    rates, places = table[measure.column], np.arange(len(table))
    margins = (table[measure.high] - rates).fillna(0)
    looks = styles(table["agent"])
    colors = [looks[label].color for label in table["agent"]]
    bars = axes.barh(places, rates, height=0.65, xerr=margins, color=colors)
    style = "{:.3f}" if measure.decimals else measure.style(rates.abs().max())
    axes.bar_label(bars, fmt=style, padding=3)
    bound = table["bound"].iloc[0]
    label = "no bound" if np.isnan(bound) else f"bound: {style.format(bound)}"
    axes.axvline(bound, label=label, **BOUND_STYLE)
    axes.set_yticks(places, [_short(label) for label in table["agent"]])
    axes.set(xlabel=f"{measure.name} at budget {brief(table['budget'].iloc[0])}", xmargin=0.1)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _short(label: str) -> str:
    return label if len(label) <= 32 else "…" + label[-31:]


def _paired(paired: pd.DataFrame, higher_is_better: bool, measure: Measure) -> pd.DataFrame:
    style = "{:.4f}" if measure.decimals else measure.style(paired["difference"].abs().max())
    rows = [
        (
            a,
            b,
            brief(budget),
            with_margin(d, high, style),
            (b if (low > 0) != higher_is_better else a) if high < 0 or low > 0 else "not clear",
        )
        for a, b, budget, d, low, high, *_ in paired.itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["agent", "versus", "budget", "difference", "better"])
