"""What `plan` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cora_train.reports.console import encodable
from cora_train.reports.objective import Objective

BOUND, BASELINE, RULES = "(bound)", "(baseline)", "(rules)"  # Their labels among the agents.


class Flat(NamedTuple):
    """One total level for everyone or a mix of options, and its rate with a 95% interval."""

    level: float | str
    complaint_rate: float
    ci_low: float
    ci_high: float


class FlatRating(NamedTuple):
    """The same for the objective "rating"."""

    level: float | str
    mean_rating: float
    rating_low: float
    rating_high: float


class FlatOutcome(NamedTuple):
    """The same for the objective "outcome"."""

    level: float | str
    mean_outcome: float
    outcome_low: float
    outcome_high: float


FLATS: dict[str, Callable[..., Flat | FlatRating | FlatOutcome]] = {
    "complaint": Flat,
    "rating": FlatRating,
    "outcome": FlatOutcome,
}


@dataclass(frozen=True, repr=False)
class Recommendation:
    """What to do. Print it to read it in words.

    Scores are complaint rates, or the objective's mean ratings or outcomes. The baseline is the
    best policy that ignores who the user is. What is unknown is NaN.

    Attributes:
        policy: `"(baseline)"`, `"(rules)"` or an agent's label.
        budget: a number, or for several resources their amounts with spaces between.
        expected: the score at that budget.
        low: the lower end of its 95% interval. NaN where nothing can be promised.
        high: the upper end.
        reaches: whether that meets the target; None with no target.
        baseline: the baseline's score on the same budget.
        baseline_budget: what the baseline needs for the same score; NaN if no budget is enough.
        saving: the share of `baseline_budget` that is saved.
        rules: who gets what. `users` is the share of all users who meet the condition `who`, and
            `share` of them, drawn at random, get the amounts or the option in `gets`.
        rules_score: their score on users whom they were not fitted to.
        kept: the share of the bound's gain on the baseline that they keep there.
    """

    policy: str
    budget: float | str
    expected: float
    low: float
    high: float
    reaches: bool | None
    baseline: float
    baseline_budget: float | str
    saving: float | str
    rules: pd.DataFrame
    rules_score: float
    kept: float
    _headline: str
    _lines: Sequence[str]
    _warnings: Sequence[str]
    _table: pd.DataFrame  # the rules in words
    _table_lines: Sequence[str]

    def __repr__(self) -> str:
        lines = [f"Recommendation: {self._headline}", *self._warnings, *self._lines]
        if len(self._table):
            rules = [f"- {who} ({users}): {gets}" for who, users, gets in self._table.to_numpy()]
            lines += ["", "Who gets what (share of users):", *rules, *self._table_lines]
        return encodable("\n".join(lines))


@dataclass(frozen=True, repr=False)
class Plan:
    """What `plan` returns. Print it to read the recommendation.

    Attributes:
        table: the scores at each budget, as in `evaluate`, and in `baseline` that of the best
            policy that ignores who the user is. For a log, `ci_low` and `ci_high` cover
            the model's error too, and `trials_low` and `trials_high` only the luck of the trials.
            `no_overlap` is the share of users who are sent where the log has no like rows. `total`
            is the budget plus what the log gave, and `flat_level` the best level for everyone
            within that total, with its `flat_rate`. With `objective="rating"`, read `rating_low`,
            `rating_high` and `flat_rating` for these, and likewise with `"outcome"`. With options,
            `flat_level` is the best mix of them that ignores the user. For a log, only the
            objective has intervals.
        floor: the lowest rate that any budget allows, or the best mean rating or outcome. NaN in
            a world with no bound.
        target: the complaint rate, mean rating or mean outcome that was asked for.
        needs: for each agent, the smallest budget that reaches the target, or NaN, with its
            `complaint_rate` and any `mean_rating` or `mean_outcome`. For a log,
            also its `total` and `no_overlap`.
        folder: where the files are, if any were written.
        resources: their names, in the order of a budget's parts.
        verdicts: for a log, what it shows of each resource, as in `fit`.
        flat: for a log, the lowest flat level or cheapest mix that reaches the target, if one does.
        recommendation: the budget, the policy, and who gets what.
    """

    table: pd.DataFrame
    floor: float
    target: float | None
    needs: pd.DataFrame
    folder: Path | None
    resources: Sequence[str]
    verdicts: dict[str, str] = field(default_factory=dict)
    flat: Flat | FlatRating | FlatOutcome | None = None
    recommendation: Recommendation = field(kw_only=True)
    _baseline_line: str = ""  # what it needs for the target
    _floor_doubt: str = ""
    _score_name: str = "complaint rate"
    _objective: Objective = field(default_factory=Objective)
    _others: Sequence[Objective] = ()  # the scores beside its own
    _choice: str = "level"  # as in `Log`
    _sets: bool = False  # whether every budget is a total level
    _truth: str | None = None  # "fitted" or "measured", for a log
    _verdict_lines: Sequence[str] = ()
    _warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return repr(self.recommendation)
