"""What is known of a user, as the log's own columns, and conditions on it in words."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from cora_gym.logs.log import Log
from cora_gym.logs.names import printable
from cora_gym.utils.checks import Array

_MOST_BINS = 64
_WEEKDAY, _MISSING = (
    re.compile(r"\(weekday(, \w+ first)?\)$"),
    re.compile(r"(.+) \(missing: (.+)\)"),
)


@dataclass(frozen=True, eq=False)
class Trait:
    """A column with its values in B bins: the categories, or the ranges between round numbers."""

    name: str
    bins: Array  # (U,), each user's
    labels: Sequence[str]  # the B categories, or the B - 1 numbers between the ranges
    ordered: bool

    @property
    def size(self) -> int:
        return len(self.labels) + self.ordered

    def condition(self, allowed: Array) -> str:
        """In words, that a user is in one of the `allowed` bins, (B,)."""
        if self.ordered:
            first, last = np.flatnonzero(allowed)[[0, -1]].tolist()
            over = [f"over {self.labels[first - 1]}"] if first else []
            up_to = [f"up to {self.labels[last]}"] if last < len(self.labels) else []
            return f"{self.name} {', '.join(over + up_to)}"
        most = allowed.sum() > len(allowed) / 2
        named = [self.labels[i] for i in np.flatnonzero(allowed != most).tolist()]
        if len(named) == 1:
            return f"{self.name} is {'not ' * bool(most)}{named[0]}"
        return f"{self.name} is {'none' if most else 'one'} of {', '.join(named)}"


def traits_of_features(features: Array, names: Sequence[str], seen: Array) -> list[Trait]:
    """For users, (U, D), of whom the features at the positions `seen` are known."""
    return [_number(names[d], features[:, d]) for d in seen]


def traits_of_log(features: Array, log: Log) -> list[Trait]:
    """A text column is one trait again, with its labels."""
    traits, start = [], 0
    fills = {found[1]: found[2] for x in log.columns if (found := _MISSING.fullmatch(x))}
    for column in log.columns:
        labels = log.categories.get(column)
        block = features[:, start : start + len(labels or [column])]
        if labels:
            traits.append(_category(column, block.argmax(axis=1), labels))
        elif _WEEKDAY.search(column):
            traits.append(_category(column, block[:, 0], list(calendar.day_name)))
        elif missing := _MISSING.fullmatch(column):
            traits.append(_category(missing[1], block[:, 0], ["known", "missing"]))
        elif log.unset[start]:
            name = f"{column} ({float(fills[column]):g} if missing)" if column in fills else column
            traits.append(_number(name, block[:, 0], log.units.get(column, "")))
        start += block.shape[1]
    return traits


def _category(name: str, codes: Array, labels: Sequence[str]) -> Trait:
    return Trait(printable(name), codes.astype(int), [printable(x) for x in labels], False)


def _number(name: str, values: Array, unit: str = "") -> Trait:
    def text(number: float) -> str:
        return f"{Decimal(repr(float(number) + 0)).normalize():,f} {printable(unit)}".strip()

    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) <= 2:
        return _category(name, codes, [text(each) for each in distinct])
    if len(distinct) > _MOST_BINS:
        shares = np.linspace(0, 1, _MOST_BINS + 1)
        distinct = np.unique(np.quantile(values, shares, method="lower"))
    cuts = [_roundest(low, high) for low, high in pairwise(distinct)]
    return Trait(printable(name), np.searchsorted(cuts, values), list(map(text, cuts)), True)


def _roundest(low: float, high: float) -> float:
    """The number of fewest digits from `low` to just under `high`."""
    size = int(np.ceil(np.log10(max(abs(low), abs(high)))))
    for digits in range(-size, 15 - size):
        for near in low, (low + high) / 2:
            if low <= (number := round(float(near), digits)) < high:
                return number
    return low
