"""The plots, tables and page of a fit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.font_manager import FontProperties, findfont, get_font

from cora_gym.logs.names import printable
from cora_gym.logs.truth.boosting import FOLDS
from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.scores import brief
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.regression import groups, means
from cora_train.fitting.result import FitResult
from cora_train.fitting.scores import observed
from cora_train.reports.figures import BOUND_STYLE, COLORS, figure
from cora_train.reports.objective import Objective
from cora_train.reports.page import Section, write_report
from cora_train.reports.tables import write_csv

_MOST_NAMED = 12  # options in a plot
_CAUSAL = (
    "A log shows what a resource causes only if its level varied among like users, and if the "
    "features hold all else that drove both that level and the complaints."
)
_CALIBRATION = (
    "Each of {rows:,} rows was predicted by a model that had not seen it ({folds} folds). The rows "
    "are grouped by that prediction. Points near the diagonal mean that the probabilities can be "
    "taken at face value. Bars are 95% intervals."
)
_RESOURCE = (
    "First, the log itself: the complaint rate at each value of a feature that the resource moves"
    "{model}. Different users had different values, so this can rise even where the resource "
    "helps. Last, the {truth} world: the rate if every user gets the same amount, as far as the "
    "user's cap allows. Plans go by that."
)
_VALUES = " The lower row shows the same for the {}, with Student's 95% intervals."
_OPTIONS = (
    "The score in the {truth} world if everyone gets one option. A user who cannot get it, since "
    "it was not measured for them or is over a cap, gets their cheapest."
)


def write(folder: Path, name: str, fit: FitResult, evidence: Evidence) -> None:
    log, folds, fitted = evidence.log, evidence.folds, evidence.log.truth == "fitted"
    write_csv(folder / "response.csv", fit.response)
    facts = pd.DataFrame(fit._facts.items(), columns=["quantity", "value"])
    warnings = [warning[0].upper() + warning[1:] for warning in fit.warnings]
    sections = [
        Section("What the log can show", fit._verdict_lines),
        Section("Summary", table=facts, warnings=warnings),
    ]
    if fitted:
        sections.append(_calibration(folder, fit.calibration, len(folds.rows)))
    for old in (*folder.glob("resource-[0-9].png"), *folder.glob("options.png")):
        old.unlink()
    sections += (_resources if log.options is None else _options)(folder, fit, evidence)
    title = f"A world fitted to {name}" if fitted else f"The measured world of {name}"
    write_report(folder, title, _CAUSAL, sections)


def _options(folder: Path, fit: FitResult, evidence: Evidence) -> Iterator[Section]:
    log, shown, plot = evidence.log, evidence.measures, folder / "options.png"
    curves = {name: fit.response[fit.response["resource"] == name] for name in log.resource_names}
    layout: dict[str, Any] = {"nrows": len(shown), "ncols": len(curves), "sharey": "row"}
    with figure(plot, (4.8 * len(curves), 3.2 * len(shown)), squeeze=False, **layout) as grid:
        for panels, each in zip(grid, shown, strict=True):
            for k, (axes, curve) in enumerate(zip(panels, curves.values(), strict=True)):
                _draw_options(axes, curve, each, k)
            panels[0].set_ylabel(each.objective.name)
    first = curves[log.resource_names[0]]
    table = {"option": first["option"].tolist()}
    table |= {f"price in {name}": list(map(brief, c["amount"])) for name, c in curves.items()}
    for objective in (each.objective for each in shown):
        table[objective.name] = list(map(objective.text, first[objective.measure.column]))
    table["users who can get it"] = [f"{share:.0%}" for share in first["available"]]
    if log.truth == "fitted":
        table["users with no like rows"] = [f"{share:.0%}" for share in first["no_overlap"]]
    table["rows"] = first["rows"].tolist()
    yield Section("Options", [_OPTIONS.format(truth=log.truth)], [plot], pd.DataFrame(table))


def _draw_options(axes: Any, curve: pd.DataFrame, evidence: Evidence, k: int) -> None:
    log, prices, scores = evidence.log, curve["amount"], curve[evidence.objective.measure.column]
    size = 14 if len(curve) < 200 else 4
    doubts = {
        ("x", "a guess: no like rows"): curve["no_overlap"] >= NOTABLE,
        ("+", "some get their cheapest"): curve["available"] <= 1 - NOTABLE,
    }
    plain = ~np.any(list(doubts.values()), axis=0)
    axes.scatter(prices[plain], scores[plain], size, color=COLORS[1])
    for (marker, label), chosen in doubts.items():
        if chosen.any():
            axes.scatter(prices[chosen], scores[chosen], 2 * size, "0.5", marker, label=label)
    if len(curve) <= _MOST_NAMED:
        _name_points(axes, curve["option"].tolist(), np.column_stack([prices, scores]))
    if prices.max() > 100 * prices.min() > 0:
        axes.set_xscale("log")
    if log.budget[k] <= log.cap[k]:
        axes.axvline(log.budget[k], label="budget", **BOUND_STYLE)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=True)
    label = _label(f"price in {printable(log.resource_names[k], 30)}", "price")
    axes.set(xlabel=label, title=f"One option for all, in the {log.truth} world")
    axes.margins(0.1)


def _name_points(axes: Any, names: list[str], points: Array) -> None:
    """Options of one price and about one score share a label, such as `small +2`."""
    left, near = np.ones(len(names), bool), np.ptp(points[:, 1]) / 15
    for i, point in enumerate(points):
        if left[i]:
            same = left & (points[:, 0] == point[0]) & (abs(points[:, 1] - point[1]) <= near)
            label = _label(printable(names[i], 20), f"option {i + 1}")
            label += f" +{same.sum() - 1}" if same.sum() > 1 else ""
            axes.annotate(label, point, (0, 4), textcoords="offset points", ha="center")
            left &= ~same


def _resources(folder: Path, fit: FitResult, evidence: Evidence) -> Iterator[Section]:
    log, shown = evidence.log, evidence.measures
    beside = ", beside the held-out predictions for the same rows" if log.truth == "fitted" else ""
    note = _RESOURCE.format(model=beside, truth=log.truth)
    note += "".join(_VALUES.format(each.objective.name) for each in shown[1:])
    for k, resource in enumerate(log.resource_names):
        plot, moved = folder / f"resource-{k + 1}.png", np.flatnonzero(log.coefficients[:, k])[:4]
        rows, columns = len(shown), len(moved) + 1
        layout: dict[str, Any] = {"nrows": rows, "ncols": columns, "sharey": "row"}
        with figure(plot, (3.6 * columns, 3.2 * rows), squeeze=False, **layout) as grid:
            for panels, each in zip(grid, shown, strict=True):
                for axes, d in zip(panels, moved, strict=False):
                    _draw_log(axes, each, int(d))
                _draw_world(panels[-1], fit.response[fit.response["resource"] == resource], each, k)
                panels[0].set_ylabel(each.objective.name)
            grid[0, 0].set_ylim(bottom=0)
            for axes in grid.flat:
                axes.locator_params("x", nbins=5)
        yield Section(f"Resource: {resource}", [note], [plot])


def _calibration(folder: Path, table: pd.DataFrame, rows: int) -> Section:
    write_csv(folder / "calibration.csv", table)
    with figure(folder / "calibration.png", (4.2, 4.0)) as axes:
        top = min(1.1 * table[["predicted", "ci_high"]].to_numpy().max(), 1)
        axes.plot([0, top], [0, top], **BOUND_STYLE)
        _draw_observed(axes, table["predicted"], table)
        axes.set(xlabel="predicted complaint rate, held out", ylabel="observed complaint rate")
    note = _CALIBRATION.format(rows=rows, folds=FOLDS)
    return Section("Calibration", [note], [folder / "calibration.png"])


def _draw_observed(axes: Any, places: Any, table: pd.DataFrame) -> None:
    rates = table["observed"]
    bars = [rates - table["ci_low"], table["ci_high"] - rates]
    axes.errorbar(places, rates, bars, fmt="o", color=COLORS[0], linewidth=1, label="observed")


def _draw_log(axes: Any, evidence: Evidence, d: int) -> None:
    log, folds, objective = evidence.log, evidence.folds, evidence.objective
    values, name = folds.features[:, d], log.feature_names[d]
    group = groups(values, int(np.clip(folds.complaints.sum() / folds.dispersion // 25, 4, 30)))
    places = means(group, values)
    answers = objective.score(folds.complaints)
    _draw_observed(axes, places, (observed if objective == Objective() else _means)(group, answers))
    if log.truth == "fitted":
        predicted = objective.score(means(group, evidence.setting.chances))
        axes.plot(places, predicted, color=COLORS[1], label="model")
    unit = f" ({log.units[name]})" if name in log.units else ""
    axes.set(xlabel=_label(name + unit, f"feature {d + 1}"), title="In the log")
    height, side = "upper" if objective.unit > 0 else "lower", log.directions[d] > 0
    axes.legend(loc=f"{height} {'right' if side else 'left'}")


def _means(group: Array, values: Array) -> pd.DataFrame:
    rows = [stats.mean(values[group == each]) for each in range(group.max() + 1)]
    return pd.DataFrame(rows, columns=["observed", "ci_low", "ci_high"])


def _draw_world(axes: Any, curve: pd.DataFrame, evidence: Evidence, k: int) -> None:
    log, column = evidence.log, evidence.objective.measure.column
    marker = None if log.levels[k] is None else "o"
    axes.plot(curve["amount"], curve[column], color=COLORS[1], marker=marker)
    if log.budget[k] <= log.cap[k]:
        axes.axvline(log.budget[k], label="budget", **BOUND_STYLE)
        axes.legend()
    verb = "added for" if log.sets[k] is None else "set for"
    label = _label(f"{printable(log.resource_names[k], 20)} {verb} every user", "amount for all")
    axes.set(xlabel=label, title=f"In the {log.truth} world")


def _label(text: str, otherwise: str) -> str:
    """The plots' font lacks some scripts, such as Chinese. The page has the names in full."""
    letters, text = get_font(findfont(FontProperties())).get_charmap(), printable(text, 42)
    return text if all(ord(letter) in letters for letter in text) else otherwise
