"""What an allocator knows of the place where it runs, and the checks of each user against it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from cora_gym.core.menu import Menu
from cora_gym.logs import Log, edge_caps, encode_row
from cora_gym.utils.checks import Array, finite, floats, per_resource


class User(NamedTuple):
    menu: Menu  # what they choose from
    features: Array  # (1, D)
    coefficients: Array  # (1, D, K)
    caps: Array  # (1, K)
    filled: tuple[str, ...] = ()  # The columns in which a typical value stands for the user's own.
    id: bytes | None = None


@dataclass(frozen=True, eq=False)
class Site:
    """Its D features are the users' own, without those that an option adds."""

    coefficients: Array  # (D, K)
    caps: Array  # (K,)
    lower: Array  # (D,); no resource takes a feature past these edges
    upper: Array
    columns: list[str]  # empty if users are given only as arrays
    categories: dict[str, list[str]]
    missing: dict[str, list[str]] = field(default_factory=dict)  # what means "not measured"
    sets: list[int] = field(default_factory=list)  # the features that are a resource's level
    resources: list[str] = field(default_factory=list)  # their names, if they have any

    @classmethod
    def of_arrays(cls, history: Any, coefficients: Any, caps: Any) -> Self:
        z = floats("coefficients", coefficients)
        z = finite("coefficients", z[:, None] if z.ndim == 1 else z, (-1, -1))
        if not z.size:
            raise ValueError("coefficients must have at least one feature and one resource")
        edge = np.full(len(z), np.inf)
        columns = [str(name) for name in getattr(history, "columns", ())]
        return cls(z, per_resource("caps", caps, z.shape[1]), -edge, edge, columns, {})

    @classmethod
    def of_log(cls, log: Log) -> Self:
        sets = [int(d) for d in log.sets if d is not None]
        names = {log.feature_names[d] for d in sets}
        missing = {column: [*each] for column, each in log.missing.items() if column not in names}
        own = ~log.of_option
        arrays = log.coefficients[own], log.cap, log.lower[own], log.upper[own]
        return cls(*arrays, [*log.columns], log.categories, missing, sets, [*log.resource_names])

    @cached_property
    def spans(self) -> dict[str, slice]:
        """The features of each column. A text column has one for each of its levels."""
        spans, start = {}, 0
        for column in self.columns or [f"x{d + 1}" for d in range(len(self.lower))]:
            spans[column] = slice(start, start := start + len(self.categories.get(column, [0])))
        return spans

    @cached_property
    def indicators(self) -> dict[str, str]:
        """The columns that say whether another was missing, each with that other."""
        sources = {column: column.rpartition(" (missing: ")[0] for column in self.columns}
        return {column: source for column, source in sources.items() if source in self.columns}

    @property
    def resource_names(self) -> list[str]:
        return self.resources or [f"r{k + 1}" for k in range(len(self.caps))]

    def arriving(self, menu: Menu, features: Array) -> User:
        """The users, (n, D), as they arrive: with 0 in a feature that a resource sets."""
        features = features[:, : len(self.lower)].copy()
        features[:, self.sets] = 0.0
        caps = self._caps(features, self.coefficients)
        return _with_room(User(menu, features, self.coefficients[None], caps))

    def user(
        self, menu: Menu, features: Any, coefficients: Any, caps: Any, typical: Array | None
    ) -> User:
        """One user's checked arrays. `typical`, (D,), stands in for values that cannot be used."""
        filled: tuple[str, ...] = ()
        if hasattr(features, "columns") and len(features) == 1:  # A DataFrame of one row.
            features = features.iloc[0]
        if isinstance(features, Mapping) or (self.columns and hasattr(features, "keys")):
            features, filled = self._by_name(features, typical)
        elif self.sets or typical is not None:
            features, filled = self._by_position(floats("features", features).copy(), typical)
        x = finite("features", features, self.coefficients.shape[:1])[None]
        z = self.coefficients
        if coefficients is not None:
            if not menu.ordered:
                raise ValueError("coefficients is for amounts, so it cannot be given with options")
            z = finite("coefficients", coefficients, z.shape)
        most = self._caps(x, z) if caps is None else per_resource("caps", caps, z.shape[1])[None]
        return _with_room(User(menu, x, z[None], most, filled))

    def _by_position(self, x: Array, typical: Array | None) -> tuple[Array, tuple[str, ...]]:
        if self.sets and x.shape == (len(self.lower) - len(self.sets),):
            x = np.insert(x, np.sort(self.sets) - np.arange(len(self.sets)), 0.0)
        if x.shape != self.lower.shape:
            return x, ()
        x[self.sets] = 0.0
        if typical is None or not np.isnan(x).any():
            return x, ()
        filled = tuple(column for column, span in self.spans.items() if np.isnan(x[span]).any())
        for column in filled:
            x[self.spans[column]] = self._typical(column, typical)
        return x, filled

    def _by_name(self, values: Any, typical: Array | None) -> tuple[Array, tuple[str, ...]]:
        if not len(self.lower):  # With options, all users may be alike.
            return np.empty(0), ()
        if not self.columns:
            raise ValueError("this allocator knows no column names; give features as an array")
        if self.sets:
            unset = {column: 0.0 for column, span in self.spans.items() if span.start in self.sets}
            values = dict(values.items()) | unset
        try:
            return encode_row(values, self.columns, self.categories, self.missing), ()
        except ValueError:
            if typical is None:
                raise
        x, filled = np.empty(len(self.lower)), []
        # A column is read together with the one that says whether it was missing.
        marks = self.indicators
        for column in (each for each in self.columns if each not in marks):
            group = [column, *(mark for mark in marks if marks[mark] == column)]
            if (found := self._encode(values, group)) is None:
                filled.append(column)
                found = self._encode({column: None}, group)  # The log may know missing values.
            x[np.r_[tuple(self.spans[each] for each in group)]] = (
                self._typical(column, typical) if found is None else found
            )
        return x, tuple(filled)

    def _encode(self, values: Any, columns: list[str]) -> Array | None:
        with suppress(ValueError):
            return encode_row(values, columns, self.categories, self.missing)
        return None

    def _typical(self, column: str, mean: Array) -> Array:
        """A number's mean, or a text column's most common level."""
        own = mean[self.spans[column]]
        return 1.0 * (np.arange(len(own)) == own.argmax()) if column in self.categories else own

    def _caps(self, features: Array, coefficients: Array) -> Array:
        return edge_caps(features, coefficients, self.caps, self.lower, self.upper)


def _with_room(user: User) -> User:
    """With 0 in the features that an option will write."""
    if user.menu.ordered:
        return user
    x, z, added = user.features, user.coefficients, user.menu.features.shape[1]
    return user._replace(
        features=np.hstack([x, np.zeros((len(x), added))]),
        coefficients=np.hstack([z, np.zeros((1, added, z.shape[2]))]),
    )
