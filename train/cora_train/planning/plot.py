"""The picture of a plan: what each policy gets for each budget, and the recommendation."""

from pathlib import Path
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array
from cora_train.planning.policies import Policies
from cora_train.planning.recommend import Advice
from cora_train.planning.result import BOUND
from cora_train.planning.target import Curve
from cora_train.planning.terms import Terms
from cora_train.reports.figures import BOUND_STYLE, figure
from cora_train.reports.styles import Style, styles
from cora_train.reports.tables import number

_ROOM = 4  # The axis ends at most this many times as far from the least budget as the answer.
_MOST_TICKS = 6


def draw_plan(
    path: Path,
    curves: dict[str, Curve],
    policies: Policies | None,
    advice: Advice,
    terms: Terms,
    drawn: Array,
    target: float | None,
    interval: tuple[float, float],
) -> None:
    """`drawn`, (B, K), are the budgets of the plan's table, and `target` is a loss.

    `interval` is that of the recommendation's score, and NaN where nothing is promised.
    """
    score, same = terms.objective.score, advice.baseline_budget
    marked = np.array([advice.choice.budget, *([] if same is None else [same])])
    budgets = np.unique(np.vstack([drawn, marked]), axis=0)
    if len(budgets) == 1 and policies:  # One point makes no curve.
        budgets = np.unique([policies.mix(0 * budgets[0]).spend, *budgets], axis=0)
    # Several resources lie along the axis by the sum of their shares.
    weights = 1 / np.maximum(budgets.max(axis=0), 1e-300) if drawn.shape[1] > 1 else np.ones(1)
    budgets = budgets[np.argsort(budgets @ weights)]
    left, right = (budgets @ weights)[[0, -1]]
    with figure(path, (5.6, 4.6), pdf=True) as axes:
        bands, looks = [], styles(curves)
        for label, curve in curves.items():
            places = np.array(list(curve.points)) @ weights
            order = [j for j in places.argsort() if left <= places[j] <= right]
            losses = np.array([point.loss for point in curve.points.values()])
            places, (value, low, high) = places[order], score(losses[order]).T
            if np.isfinite(value).any():
                [line] = axes.plot(
                    places, value, **_style(label, looks[label], len(places), advice)
                )
                bands.append((places, low, high, line.get_color()))
        if policies:
            between = np.linspace(budgets[:-1], budgets[1:], 4, endpoint=False, axis=1)
            fine = np.vstack([*between, budgets[-1]])
            losses = np.array([policies.mix(budget).loss for budget in fine])
            label = "baseline: best that ignores the user"
            axes.plot(fine @ weights, score(losses), color="0.35", label=label)
        if target is not None:
            axes.axhline(
                score(target), color="0.4", ls=":", lw=1, label=f"target {score(target):g}"
            )
        _draw_answer(axes, marked @ weights, advice, terms, interval)
        axes.set_ylim(axes.get_ylim())  # With few trials, the bands would flatten the curves.
        for *band, color in bands:
            axes.fill_between(*band, color=color, alpha=0.12, lw=0)
        if any((high > low).sum() > 1 for _, low, high, _ in bands):
            axes.fill_between([], [], color="0.4", alpha=0.12, lw=0, label="95% intervals")
        if left < (far := (marked @ weights).max()) < left + (right - left) / _ROOM:
            right = left + _ROOM * (far - left)
            axes.set_xlim(left - (right - left) / 25, right)
        _label_axes(axes, budgets[budgets @ weights <= right], weights, terms)
        axes.figure.legend(loc="outside lower center", ncols=2)


def _style(label: str, look: Style, points: int, advice: Advice) -> dict[str, Any]:
    if label == BOUND:
        name = "bound: best in hindsight" if advice.optimism else "bound: best possible"
        return {"label": name, "marker": "x" if points == 1 else "", **BOUND_STYLE}
    name = "an equal share" if label == "uniform" else f"the agent '{label[-24:]}'"
    return {"label": name, "ms": 3, **look._asdict()}


def _draw_answer(
    axes: Any, places: Array, advice: Advice, terms: Terms, interval: tuple[float, float]
) -> None:
    """A star with its interval, and a line to where the baseline gets the same result."""
    loss = advice.choice.point.loss.value
    height = terms.objective.score(loss)
    if places[-1] != places[0]:
        axes.plot(places, [height] * 2, color="goldenrod", lw=2, label="the saving")
    axes.plot([places[0]] * 2, interval, color="black", lw=0.8, marker="_", ms=7)
    star = {"marker": "*", "ms": 15, "mfc": "gold", "mec": "black", "ls": "", "zorder": 5}
    axes.plot(places[0], height, label="the plan", **star)
    axes.set_title(
        f"The plan: {terms.amounts(advice.choice.budget)}, for {terms.result(loss)}", wrap=True
    )


def _label_axes(axes: Any, budgets: Array, weights: Array, terms: Terms) -> None:
    parts = zip(terms.resources, terms.units, strict=True)
    names = [f"{name} ({unit})" if unit else name for name, unit in parts]
    axes.set_xlabel(f"budget per {terms.per}: {', '.join(names)}", wrap=True)
    axes.set_ylabel(f"{terms.score_name}{terms.score_unit and f' ({terms.score_unit})'}")
    if len(weights) == 1:
        axes.locator_params(axis="x", nbins=_MOST_TICKS)
        axes.xaxis.set_major_formatter(lambda x, _: number(x))
        return
    places = budgets @ weights
    steps = np.linspace(places[0], places[-1], _MOST_TICKS)
    ticks = np.unique(abs(places - steps[:, None]).argmin(axis=1))
    axes.set_xticks(places[ticks], ["\n".join(map(number, each)) for each in budgets[ticks]])
