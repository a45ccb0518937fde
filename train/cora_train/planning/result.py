"""What `plan` returns."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cora_train.reports.console import encodable
from cora_train.reports.objective import Objective

BOUND, BASELINE, RULES = "(bound)", "(baseline)", "(rules)"  # Their labels among the agents.


class Flat(NamedTuple):
    """`Plan.flat`: the least that reaches the target if everyone gets the same."""

    level: float | str
    complaint_rate: float
    ci_low: float
    ci_high: float


class FlatRating(NamedTuple):
    """`Plan.flat` for the objective `"rating"`."""

    level: float | str
    mean_rating: float
    rating_low: float
    rating_high: float


class FlatOutcome(NamedTuple):
    """`Plan.flat` for the objective `"outcome"`."""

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
        rules_score: the rules' score on users whom they were not fitted to.
        kept: the share of the bound's gain on the baseline that the rules keep on those users.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"device": ["phone", "tv"] * 60, "mbps": [1, 1, 3, 3] * 30})
        >>> log["stalled"] = (log.device == "tv") & (log.mbps < 3)
        >>> fitted = cora_train.fit(
        ...     log, features=["device"], complaint="stalled", truth="measured",
        ...     resources={"rate": {"sets": "mbps", "budget": 2}}, horizon=50,
        ... )
        >>> plan = cora_train.plan(fitted.scenario, agents="uniform", budget=[2], workers=1)
        >>> advice = plan.recommendation
        >>> advice.policy, round(advice.expected, 2), round(advice.baseline, 2)
        ('(rules)', 0.0, 0.25)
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
        table: each agent's score at each budget, with the columns of `evaluate` and the score of
            the `baseline`. For a log, `ci_low` and `ci_high` cover the model's error too, and
            `trials_low` and `trials_high` only the luck of the trials. `no_overlap` is the share of
            users who get what no similar user got in the log. `total` is the budget plus what the
            log gave. `flat_level` is the best single level within that total, or the best mix of
            options, and `flat_rate` is its score. With `objective="rating"`, read `mean_rating`,
            `rating_low`, `rating_high` and `flat_rating`, and likewise with `"outcome"`. For a log,
            only the objective has intervals.
        best_possible: the best score that any policy can get on any budget. NaN in a world with no
            bound.
        target: the complaint rate, mean rating or mean outcome that was asked for.
        needs: for each agent, the smallest `budget` that reaches the target, or NaN, and the score
            there. `budget_low` and `budget_high` are where the ends of the score's interval cross
            the target. `best_score` is the agent's best on any budget that was tried; `floor` is a
            deprecated copy of it. For a log, it also has `total` and `no_overlap`.
        folder: where the files are, if any were written.
        resources: their names, in the order of a budget's parts.
        verdicts: for a log, what it shows of each resource, as in `fit`.
        flat: for a log, the lowest `level` for everyone, or the cheapest mix of options, that
            reaches the target; or None. It also has the score and interval, named as in `table`.
        recommendation: the budget, the policy, and who gets what.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"device": ["phone", "tv"] * 60, "mbps": [1, 1, 3, 3] * 30})
        >>> log["stalled"] = (log.device == "tv") & (log.mbps < 3)
        >>> fitted = cora_train.fit(
        ...     log, features=["device"], complaint="stalled", truth="measured",
        ...     resources={"rate": {"sets": "mbps", "budget": 2}}, horizon=50,
        ... )
        >>> plan = cora_train.plan(fitted.scenario, agents="uniform", budget=[2], workers=1)
        >>> print(plan)
        Recommendation: Set the mean budget per user to rate = 2, and hand it out by the rules ...
        >>> print(f"{plan.best_possible:.1f}")
        0.0
    """

    table: pd.DataFrame
    best_possible: float
    target: float | None
    needs: pd.DataFrame
    folder: Path | None
    resources: Sequence[str]
    verdicts: dict[str, str] = field(default_factory=dict)
    flat: Flat | FlatRating | FlatOutcome | None = None
    recommendation: Recommendation = field(kw_only=True)
    _baseline_line: str = ""  # what it needs for the target
    _best_doubt: str = ""
    _score_name: str = "complaint rate"
    _objective: Objective = field(default_factory=Objective)
    _others: Sequence[Objective] = ()  # the scores beside its own
    _choice: str = "level"  # as in `Log`
    _sets: bool = False  # whether every budget is a total level
    _truth: str | None = None  # "fitted" or "measured", for a log
    _verdict_lines: Sequence[str] = ()
    _warnings: Sequence[str] = ()

    @property
    def floor(self) -> float:
        """Deprecated: the earlier name of `best_possible`."""
        warnings.warn("Plan.floor is deprecated: use best_possible", FutureWarning, stacklevel=2)
        return self.best_possible

    def __repr__(self) -> str:
        return repr(self.recommendation)
