"""A recommendation in plain words."""

import numpy as np
import pandas as pd

from cora_gym.utils.checks import Array
from cora_train.compare.scores import amounts
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.given import spent
from cora_train.evidence.overlap import NOTABLE
from cora_train.evidence.policy_value import PolicyValue
from cora_train.evidence.verdict import CANNOT_TELL
from cora_train.planning.offers import Offers
from cora_train.planning.recommend import Advice
from cora_train.planning.result import BASELINE, RULES, Recommendation
from cora_train.planning.terms import Terms
from cora_train.reports.tables import number

_THE_BASELINE = "the baseline, the best policy that ignores who the user is"
_NO_PROMISE = (
    "This is no promise. The table's cells have one row each, so a gain cannot be told from luck. "
    "It holds if a repeat would give the same answers; if you doubt that, measure them again."
)


def recommendation(
    advice: Advice, terms: Terms, evidence: Evidence | None, target: float | None, best: float
) -> Recommendation:
    """`target` and `best`, the best possible on any budget, are losses."""
    (policy, budget, point), objective, table = advice.choice, terms.objective, advice.table
    obstacle = _obstacle(evidence)
    promised = advice.promised and not obstacle
    expectation = f"by the log's own figures, that gives {terms.result(point.loss.value)}."
    if promised:
        expectation = _expectation(advice, terms, target)
    lines = [_action(advice, terms), expectation, _saving(advice, terms)]
    if advice.idle:
        lines[0] = f"spend elsewhere. The log shows no effect, so keep to {terms.amounts(budget)}."
    elif target is not None and not advice.reaches:
        lines.insert(0, _out_of_reach(terms, target, best))
    if obstacle:
        lines.insert(0, obstacle)
    if policy not in (BASELINE, RULES, "uniform"):
        lines.append("an agent is a program that decides for each user; an `Allocator` runs it.")
    if evidence and terms.fitted:
        lines += _about_model(advice, terms, evidence)
    checks = [advice.optimism, advice.check] if advice.promised else []
    lines += [
        each.text(objective).replace(objective.name, terms.score_name) for each in checks if each
    ]
    headline, *lines = (f"{line[0].upper()}{line[1:]}" for line in [*lines, *terms.meanings])
    rules, shown = _rules(advice, terms)
    same = advice.baseline_budget
    low, high = objective.interval(*_interval(advice)) if promised else (np.nan, np.nan)
    return Recommendation(
        policy=policy,
        budget=amounts(budget),
        expected=float(objective.score(point.loss.value)),
        low=float(low),
        high=float(high),
        reaches=None if target is None else advice.reaches,
        baseline=float(objective.score(advice.baseline)),
        baseline_budget=np.nan if same is None else amounts(same),
        saving=np.nan if same is None else amounts(_saved(budget, same)),
        rules=rules,
        rules_score=float(objective.score(table.loss)) if table else np.nan,
        kept=table.kept if table else np.nan,
        _headline=headline,
        _lines=lines,
        _warnings=_warnings(advice, terms),
        _table=shown,
        _table_lines=_about_table(advice, terms),
    )


def _about_model(advice: Advice, terms: Terms, evidence: Evidence) -> list[str]:
    """That the figures are a model's, and what the log itself had."""
    log, objective = evidence.log, terms.objective
    spend = spent(log, log.features).mean(axis=0)
    result = terms.result(objective.loss(log.values(objective.goal).mean()))
    got = f" got {terms.amounts(spend)} on average, and" if spend.any() else ""
    lines = [f"these figures come from a model of the log. Its own users{got} had {result}."]
    if advice.why_no_check and advice.choice.policy != BASELINE:
        lines.append(
            f"the gain of targeting got no check that is free of the model: {advice.why_no_check}."
        )
    return lines


def _rules(advice: Advice, terms: Terms) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Who gets what, in numbers and in words."""
    rows, shown = [], []
    if advice.table and advice.offers:
        choices = advice.offers.choices
        for who, users, shares in advice.table.rules:
            shown.append((who, f"{users:.0%}", terms.mix(shares, choices)))
            for i in np.flatnonzero(shares):
                gets = terms.choice(choices[i]) if terms.options else amounts(choices[i])
                rows.append((who, users, gets, shares[i]))
    return (
        pd.DataFrame(rows, columns=["who", "users", "gets", "share"]),
        pd.DataFrame(shown, columns=["who", "share of users", "gets"]),
    )


def baseline_line(advice: Advice, terms: Terms) -> str:
    """What the baseline needs for the target. Empty where that was not worked out."""
    if not (advice.reaches and advice.offers):
        return ""
    if advice.baseline_budget is None or advice.baseline_shares is None:
        return "No policy that ignores who the user is reaches it."
    budget = ":".join(map(number, advice.baseline_budget))
    mix = terms.mix(advice.baseline_shares, advice.offers.choices)
    line = f"The baseline to beat gives {mix}, whoever the user is, on a budget of {budget}."
    listed = _listed_spend(advice.offers, advice.baseline_shares)
    return f"{line} {_instead(terms)}" if (listed > 1.001 * advice.baseline_budget).any() else line


def best_doubt(advice: Advice, terms: Terms) -> str:
    """Why the best on any budget may be too good. Empty if nothing suggests so."""
    if found := advice.best_optimism:
        held_out = terms.score(found.held_out)
        if held_out == terms.score(found.bound):
            return ""
        if found.estimated:
            return f"It picks cells in hindsight; on held-out rows the choice gives {held_out}."
        return f"It picks cells of one row in hindsight, so all that beats {held_out} may be luck."
    return "".join(_guesses(advice.best_no_overlap))


def _obstacle(evidence: Evidence | None) -> str | None:
    """What has to be done before the plan can be trusted."""
    if evidence is None:
        return None
    if unknown := [repr(x) for x, said in evidence.verdicts.items() if said == CANNOT_TELL]:
        what = "the choice of option" if evidence.log.options else " or ".join(unknown)
        return (
            f"do not plan on this log yet: it cannot tell what {what} does. Log more, best from a "
            "randomised pilot. What follows is no promise."
        )
    return None


def _out_of_reach(terms: Terms, target: float, best: float) -> str:
    wanted = f"a {terms.score_name} of {terms.objective.score(target):g}"
    why = f"no policy that was tried can be shown to reach {wanted}"
    if best > target:
        why = f"no budget reaches {wanted}, and the best on any is {terms.score(best)}"
    return f"choose another target: {why}. The plan below does not aim at it."


def _action(advice: Advice, terms: Terms) -> str:
    policy, budget, _ = advice.choice
    how = f"let the agent {policy!r} decide who gets what"
    if policy == RULES:
        how = "hand it out by the rules below"
    elif policy == BASELINE:
        how = "hand it out as below, whoever the user is"
    elif policy == "uniform":
        how = "share it equally"
    return f"set the mean budget per {terms.per} to {terms.amounts(budget)}, and {how}."


def _contrary_check(advice: Advice) -> PolicyValue | None:
    """What a randomised log's own answers show of targeting, if that is clearly worse."""
    (policy, _, point), check = advice.choice, advice.check
    return check if check and policy != BASELINE and check.low > point.loss.value else None


def _interval(advice: Advice) -> tuple[float, float]:
    (_, low, high), check = advice.choice.point.loss, _contrary_check(advice)
    return low, max(high, check.value) if check else high


def _warnings(advice: Advice, terms: Terms) -> list[str]:
    lines = _guesses(advice.choice.point.no_overlap) + ([] if advice.promised else [_NO_PROMISE])
    if check := _contrary_check(advice):
        lines.append(
            "The model may promise too much: the log's own answers support only "
            f"{terms.result(check.value)}. The interval below takes that in."
        )
    return lines


def _expectation(advice: Advice, terms: Terms, target: float | None) -> str:
    objective, result = terms.objective, terms.result(advice.choice.point.loss.value)
    low, high = map(objective.text, objective.interval(*_interval(advice)))
    interval = f" (95% interval {low} to {high})" if low != high and low != "nan" else ""
    goal = f"; the target is {objective.score(target):g}" if advice.reaches else ""
    return f"expect {result}{interval}{goal}."


def _saving(advice: Advice, terms: Terms) -> str:
    (policy, budget, _), same = advice.choice, advice.baseline_budget
    if advice.offers is None:
        return (
            "no saving is claimed. Here users stay or come together, and the best policy that "
            "ignores who they are is not known."
        )
    if policy == BASELINE and advice.room is not None:
        return (
            f"this is {_THE_BASELINE}. Targeting could reach {terms.score(advice.room)} on this "
            "budget, but no rules or agent clearly gained. Log more users, or give a learning "
            "agent more trials."
        )
    if policy == BASELINE:
        return (
            "targeting adds nothing here, as far as can be told on this budget: "
            f"this is {_THE_BASELINE}."
        )
    there = f"on this budget it gets {terms.score(advice.baseline)}"
    if same is None:
        return f"that beats {_THE_BASELINE}: {there}."
    saved = _shares(_saved(budget, same), terms)
    if np.any(terms.given):
        totals = _saved(budget + terms.given, same + terms.given)
        known = f"{_shares(totals, terms)} with what users already have"
        saved += f" in top-ups{'' if np.isnan(totals).any() else f' ({known})'}"
    return (
        f"that saves {saved} against {_THE_BASELINE}. The baseline needs {terms.amounts(same)} "
        f"for {'the target' if advice.reaches else 'this result'}, and {there}."
    )


def _saved(budget: Array, baseline: Array) -> Array:
    return np.asarray((baseline - budget) / np.where(baseline == 0, 1, baseline))


def _shares(saved: Array, terms: Terms) -> str:
    texts = [f"{each:.0%}" for each in saved]
    if len(set(texts)) == 1:
        return texts[0]
    return " and ".join(f"{x} of {name}" for x, name in zip(texts, terms.resources, strict=True))


def _guesses(no_overlap: float) -> list[str]:
    if not no_overlap >= NOTABLE:
        return []
    return [
        f"For {no_overlap:.0%} of the users this is a guess: in the log, nobody like them got what "
        "they would get."
    ]


def _about_table(advice: Advice, terms: Terms) -> list[str]:
    table, offers, (policy, budget, _) = advice.table, advice.offers, advice.choice
    if table is None or offers is None:
        return []
    lines = []
    if not np.isnan(table.kept):
        where = "On other users than those that they were fitted to,"
        if not offers.varied:
            where = f"Other users are of the same {len(offers.features):,} kinds. For them,"
        in_model, caveat = (
            (" in the model", ", if the model is right") if terms.fitted else ("", "")
        )
        by_hand = "" if policy == RULES else "You can apply these rules in place of the agent. "
        lines.append(
            f"{by_hand}{where} the rules get {terms.result(table.loss)}{in_model}. They keep "
            f"{table.kept:.0%} of the most that targeting can gain on the baseline{caveat}."
        )
    elif policy != BASELINE:
        lines.append("No small table of rules keeps the agent's gain, so this is the baseline.")
    if (table.spend < 0.98 * budget).any():
        lines.append(f"The table needs only {terms.amounts(table.spend)} per user.")
    listed = sum(users * _listed_spend(offers, shares) for _, users, shares in table.rules)
    if not np.allclose(table.spend, listed, atol=0):
        lines.append(_instead(terms))
    return lines


def _listed_spend(offers: Offers, shares: Array) -> Array:
    """What a mix of the offers would cost if every user could get each of them."""
    return np.asarray(shares @ offers.menu.price(offers.choices)[: len(shares)])


def _instead(terms: Terms) -> str:
    if terms.options:
        return "Users who cannot get what is listed get their cheapest option."
    return "Users who cannot get what is listed get the most that they can."
