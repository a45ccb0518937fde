"""What `plan` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cora_train.reports.objective import Objective

BOUND = "(bound)"  # Its label among the agents.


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


@dataclass(frozen=True)
class Plan:
    """What `plan` returns.

    Attributes:
        table: the scores at each budget, as in `evaluate`. For a log, `ci_low` and `ci_high` cover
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
    """

    table: pd.DataFrame
    floor: float
    target: float | None
    needs: pd.DataFrame
    folder: Path | None
    resources: Sequence[str]
    verdicts: dict[str, str] = field(default_factory=dict)
    flat: Flat | FlatRating | FlatOutcome | None = None
    _flat_spend: float | str = field(default=0.0, repr=False)  # the mean under `flat`
    _objective: Objective = field(default=Objective(), repr=False)
    _others: Sequence[Objective] = field(default=(), repr=False)  # the scores beside its own
    _choice: str = field(default="level", repr=False)  # as in `Log`
    _sets: bool = field(default=False, repr=False)  # whether every budget is a total level
    _truth: str | None = field(default=None, repr=False)  # "fitted" or "measured", for a log
    _verdict_lines: Sequence[str] = field(default=(), repr=False)
    _notes: Sequence[str] = field(default=(), repr=False)  # as in `Log`
    _warnings: Sequence[str] = field(default=(), repr=False)
