"""The world's scores when every user gets the same, as curves and in words."""

import numpy as np
import pandas as pd

from cora_gym import Scenario
from cora_gym.core.effect import move
from cora_gym.logs.log import Log, edge_caps
from cora_gym.logs.names import printable
from cora_gym.utils.checks import Array
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.given import already_given, own_column
from cora_train.evidence.mixes import Baseline, FlatLevels, OptionMixes
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.verdict import CANNOT_TELL
from cora_train.reports.objective import Objective

_STEPS, _FEW_VALUES, _FEW_ROWS = 40, 8, 10
_LABELS = {"complaint": "Complaints", "rating": "Rating", "outcome": "Outcome"}


def response(evidence: Evidence, world: Scenario) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table `FitResult.response`, and the lines of the summary that go with it."""
    log, users, objective = evidence.log, evidence.folds.features, evidence.objective
    shown = [Objective(measure) for measure in log.outcome.measures]
    if log.options is not None:
        return _of_options(evidence, world, shown)
    curves, facts, given = [], {}, already_given(log)
    several = len(log.sets) > 1 and any(d is not None for d in log.sets)
    others = ", with the other resources as logged" if several else ""
    for k, name in enumerate(log.resource_names):
        budget, cap, amounts = log.budget[k], log.cap[k], _amounts(log, k)
        curve = pd.DataFrame({"resource": name, "amount": amounts})
        within = np.flatnonzero(amounts <= budget * (1 + 1e-9)).max(initial=0)
        most = f"the budget of {budget:,.10g}"
        if amounts[within] < min(budget, cap) * (1 - 1e-9):
            most = f"{amounts[within]:,.10g} (the highest level within {most})"
        for each in shown:
            losses = [each.losses(world, _after(log, users, k, a)).mean() for a in amounts]
            curve[each.measure.column] = scores = each.score(np.array(losses))
            label = f"{_LABELS[each.goal.name]} with" if shown[1:] else "With"
            facts[f"{label} {name} for all"] = (
                f"{each.text(scores[within])} at {most}, "
                f"{each.text(scores[-1])} at the cap of {cap:,.10g}{others}"
            )
        curves.append(curve)
        if log.sets[k] is None:
            facts[f"Budget of {name}"] = _extra(log, users, k, given[k])
    if not np.isnan(given).any() and CANNOT_TELL not in evidence.verdicts.values():
        flat = FlatLevels(log, world, users, log.budget[None], objective)
        if best := flat.best_within(given + log.budget):
            taking = ". These are totals, so it takes from users who have more" * bool(given.any())
            facts["Best fixed mix"] = _mix(best, objective) + taking
    return pd.concat(curves, ignore_index=True), facts


def _of_options(
    evidence: Evidence, world: Scenario, shown: list[Objective]
) -> tuple[pd.DataFrame, dict[str, str]]:
    log, menu, objective = evidence.log, world.options, evidence.objective
    mixes = {each: OptionMixes(log, world, evidence.folds.features, each) for each in shown}
    own, scores = mixes[objective], {each: each.score(mixes[each].rates) for each in shown}
    fitted, rows = log.truth == "fitted", np.bincount(log.features[:, -1].astype(int))
    lacking = evidence.overlap.lacking if fitted else np.zeros(len(menu.names))
    columns = {each.measure.column: scores[each] for each in shown} | {
        "option": menu.names,
        "available": own.reach,
        "no_overlap": lacking,
        "rows": rows,
    }
    curves = [
        pd.DataFrame({"resource": name, "amount": prices} | columns)
        for name, prices in zip(log.resource_names, menu.prices.T, strict=True)
    ]

    def about(i: int) -> str:
        price = ":".join(f"{each:,.6g}" for each in menu.prices[i])
        said = " and ".join(f"a {each.name} of {each.text(scores[each][i])}" for each in shown)
        who = "everyone"
        if own.reach[i] < 1 - 1e-9:
            who = f"the {own.reach[i]:.0%} who can get it, and their cheapest to the rest"
        doubt = _guess(lacking[i])
        if fitted and not doubt and rows[i] < _FEW_ROWS:
            doubt = f". The log has it in just {rows[i]} row(s)"
        return f"{printable(menu.names[i])} at {price}; given to {who}, {said}{doubt}"

    facts = {"Cheapest option": about(0)}
    if CANNOT_TELL not in evidence.verdicts.values():
        if np.ptp(own.rates):
            facts["Best option"] = about(int(own.rates.argmin()))
        if mix := own.best_within(log.budget):
            guess = _guess(evidence.overlap(mix.points).mean() if fitted else 0)
            facts["Best fixed mix"] = _mix(mix, objective) + guess
    return pd.concat(curves, ignore_index=True), facts


def _mix(best: Baseline, objective: Objective) -> str:
    if isinstance(best.label, str):
        given = printable(best.label, 200)
    else:
        given = "all at " + ":".join(f"{each:,.6g}" for each in best.label)
    score = objective.text(objective.score(best.rate))
    return f"{given} within the budget, whoever the user is; a {objective.name} of {score}"


def _guess(lacking: float) -> str:
    if lacking < NOTABLE:
        return ""
    return f". That is a guess: the log has no like rows for {lacking:.0%} of the users"


def _extra(log: Log, users: Array, k: int, given: float) -> str:
    if np.isnan(given) or (d := own_column(log, k)) is None:
        return "extra, on top of what each user has in the log"
    text = f"extra, on top of the log's mean of {given:,.6g}: {given + log.budget[k]:,.6g} in all"
    if 1 < (count := len(np.unique(users[:, d]))) <= _FEW_VALUES:
        text += (
            f". The log has just {count} levels, and the world draws straight lines between them;"
            " if no others exist, use `sets` and `levels`"
        )
    return text


def _amounts(log: Log, k: int) -> Array:
    floor, cap = log.floor[k], log.cap[k]
    if (levels := log.levels[k]) is not None:
        return np.union1d(floor, levels[levels <= cap])
    return np.union1d(np.linspace(floor, cap, _STEPS + 1), np.clip(log.budget[k], floor, cap))


def _after(log: Log, users: Array, k: int, amount: float) -> Array:
    """The users with an amount of resource k, up to their caps, and all else as it was logged."""
    if (d := log.sets[k]) is not None:
        return np.where(np.arange(users.shape[1]) == d, amount, users)
    caps = edge_caps(users, log.coefficients, log.cap, log.lower, log.upper)[:, k, None]
    given = np.minimum(amount, caps)
    if (levels := log.levels[k]) is not None:
        steps = np.union1d(0, levels)
        given = steps[np.searchsorted(steps, given * (1 + 1e-9), "right") - 1]
    return move(users, log.coefficients[:, [k]], given)
