"""A log as arrays, and the caps that its range sets. Only NumPy is imported here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cora_gym.core.outcome import YES_NO, Outcome, Scale
from cora_gym.utils.checks import Array


class Dropped(NamedTuple):
    reason: str
    column: str | None  # the one that has no value
    rows: int
    first_row: int
    complaint_rate: float  # among those of the rows that have an answer; NaN if none has
    answered: int = 0  # how many of the rows have an answer
    file: str = ""  # of the first row, where the log is several


class LoggedOptions(NamedTuple):
    """The C combinations of the option columns that a log holds, the cheapest first."""

    columns: tuple[str, ...]
    values: tuple[tuple[float | str, ...], ...]  # (C,), in each of the columns
    names: tuple[str, ...]  # (C,), the values joined with "/"
    prices: Array  # (C, K)
    features: Array  # (C, E), the last E features of a row; the option's number is last


@dataclass(frozen=True, eq=False)
class Log:
    """The usable rows of a log, with what its scenario file says of the resources."""

    features: Array  # (n, D); a text column is one 0/1 feature for each of its levels
    complaints: Array  # (n,), 0.0 or 1.0
    complaint_rule: str  # as the user wrote it
    feature_names: tuple[str, ...]  # (D,)
    columns: tuple[str, ...]  # the user's, a text column once; `encoding` names the derived ones
    categories: dict[str, list[str]]  # the levels of each text column
    missing: dict[str, list[str]]  # by column, the values that mean "not measured"
    resource_names: tuple[str, ...]  # (K,)
    coefficients: Array  # (D, K); a resource that sets has 1 at its feature
    sets: tuple[int | None, ...]  # (K,), the feature that a resource is; None for a top-up
    levels: tuple[Array | None, ...]  # (K,), the only amounts, ascending; None for any amount
    budget: Array  # (K,); like the floor and the cap, a total level where the resource sets
    floor: Array  # (K,), the lowest level that is set, or the cheapest option's price; else 0
    cap: Array  # (K,)
    truth: str  # "fitted" or "measured"
    users: Array | None  # (n,), from 0 up; a row with no id is a user of its own
    outcome: Outcome  # the kind of answer; its loss runs from 0 to 1 over the rows
    outcomes: Array | None  # (n,), the ratings or the real numbers; None for yes or no
    outcome_column: str | None  # where they are from
    options: LoggedOptions | None  # None where resources come in amounts
    lower: Array  # (D,), the least value in the log
    upper: Array  # (D,)
    horizon: int
    history: int
    units: dict[str, str]  # of the columns whose cells carry one
    rows_read: int  # empty rows aside
    dropped: tuple[Dropped, ...]  # a row with several faults counts under each
    imputable: int  # of the dropped rows, those that lack only features which `impute` can fill
    notes: tuple[str, ...]  # what the reader had to assume, and what looks wrong
    format: int  # the oldest format of a scenario file that reads these rows

    @property
    def directions(self) -> Array:
        """(D,): 1 where resources raise a feature, -1 where they lower it, else 0."""
        return np.asarray(np.sign(self.coefficients.sum(axis=1)), np.int8)

    @property
    def of_option(self) -> Array:
        """(D,): which features describe the option."""
        count = 0 if self.options is None else self.options.features.shape[1]
        return np.arange(len(self.lower))[::-1] < count

    @property
    def unset(self) -> Array:
        """(D,): the features that a user arrives with, since no level or option sets them."""
        return np.array([not own and d not in self.sets for d, own in enumerate(self.of_option)])

    @property
    def choice(self) -> str:
        """The word for what a user gets."""
        return "level" if self.options is None else "option"

    def allows(self, prices: Array) -> Array:
        """(C,): which of these (C, K) are at the scenario file's levels, and within its caps."""
        allowed = (prices <= self.cap * (1 + 1e-9)).all(axis=1)
        for column, levels in zip(prices.T, self.levels, strict=True):
            allowed &= levels is None or np.isin(column, levels)
        return np.asarray(allowed)

    def values(self, measure: Outcome) -> Array:
        """(n,): each row's answer in one of `outcome.measures`."""
        return self.complaints if measure == YES_NO or self.outcomes is None else self.outcomes

    @property
    def rating_scale(self) -> Scale | None:
        """The scale with its bad end; None with no ratings."""
        return self.outcome if isinstance(self.outcome, Scale) else None

    @property
    def ratings(self) -> Array | None:
        return self.outcomes if self.rating_scale else None

    @property
    def scale(self) -> tuple[int, int] | None:
        """The lowest and the highest rating."""
        scale = self.rating_scale
        return (min(scale.worst, scale.best), max(scale.worst, scale.best)) if scale else None

    @property
    def complaint_ratings(self) -> tuple[int, ...]:
        scale = self.rating_scale
        return tuple(sorted(map(int, scale.ratings[: scale.complaints]))) if scale else ()

    def account(self) -> str:
        """How many rows are used, and why the others are not."""
        summary = f"used {len(self.features):,} of {self.rows_read:,} rows"
        reasons = "; ".join(
            f"{each.rows:,} with {each.reason} (first in row {each.first_row}"
            f"{each.file and ' of ' + each.file})"
            for each in self.dropped
        )
        if self.imputable >= max(20, self.rows_read / 20):
            reasons += f"; `impute` would keep {self.imputable:,} of them"
        return f"{summary}; dropped {reasons}" if reasons else summary


def edge_caps(
    features: Array, coefficients: Array, cap: Array, lower: Array, upper: Array
) -> Array:
    """(n, K): the most of each resource, up to `cap`, that keeps a user inside the log's range.

    `features` is (n, D) and `coefficients` is (D, K). A user beyond the edge gets a cap of 0.
    """
    caps = np.full((len(features), len(cap)), cap, np.float64)
    for d, k in zip(*np.nonzero(coefficients), strict=True):
        edge = upper[d] if coefficients[d, k] > 0 else lower[d]
        np.minimum(caps[:, k], (edge - features[:, d]) / coefficients[d, k], out=caps[:, k])
    return np.maximum(caps, 0.0, out=caps)
