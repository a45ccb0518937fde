"""The arguments of `fit`, as the keys of a scenario file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cora_gym.logs.log import Log
from cora_gym.logs.names import plain_name
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import FORMAT, Spec, format_of, parse_spec, read_spec
from cora_gym.logs.spec.data import Data
from cora_gym.logs.spec.resources import Resource, with_columns


@dataclass(frozen=True, eq=False)
class Source:
    """What `fit` was given."""

    spec: Spec
    keys: dict[str, Any]  # of the scenario file that is to be written
    path: Path | None = None  # of the scenario file, if one was given
    frame: pd.DataFrame | None = None

    def document(self, table: Table, log: Log) -> dict[str, Any]:
        """The new scenario file, with checked values and the caps that the log has set."""
        if self.path:
            return {}
        resources = {
            name: _table(resource, float(cap))
            for (name, resource), cap in zip(self.spec.resources.items(), log.cap, strict=True)
        }
        document = self.keys | {"data": None, "resources": resources}
        document.pop("join", None)  # A DataFrame is stored with the columns that were joined to it.
        if self.frame is None:
            document["data"] = _paths(self.spec.data)
        if self.frame is None and self.spec.joins:
            given = self.keys["join"]
            joins = zip(
                [given] if isinstance(given, Mapping) else given, self.spec.joins, strict=True
            )
            document["join"] = [{**keys, "data": _paths(join.data)} for keys, join in joins]
        if "columns" in document and not self.spec.joins:
            document["columns"] = self.spec.data.columns[: len(table.header)]
        document["format"] = max(format_of(document), log.format)
        return document


def _paths(data: Data) -> Path | list[Path]:
    return list(data.paths) if data.paths[1:] else data.paths[0]


def _table(resource: Resource, cap: float) -> dict[str, Any]:
    """A top-up gets the cap that the log has set. For the others, the default says enough."""
    kinds = {"price": resource.price, "sets": resource.sets, "effect": resource.effect}
    table: dict[str, Any] = next({key: value} for key, value in kinds.items() if value)
    if resource.levels:
        table["levels"] = list(resource.levels)
    table["budget"] = resource.budget
    if np.isfinite(resource.cap) or ("effect" in table and not resource.levels):
        table["cap"] = cap
    return table


def parse_arguments(log: object, given: dict[str, Any]) -> Source:
    if isinstance(log, pd.DataFrame):
        keys = {"format": FORMAT, **_completed(given), "data": "DataFrame"}
        spec = parse_spec(keys, Path(), open_caps=True)
        if codes := _category_codes(log, spec):
            keys["categories"] = [*spec.categories, *codes]
        return Source(parse_spec(keys, Path(), open_caps=True), keys, frame=_with_index(log))
    if isinstance(log, list | tuple):
        keys = {"format": FORMAT, **_completed(given), "data": list(log)}
        return Source(parse_spec(keys, Path(), open_caps=True), keys)
    if not isinstance(log, str | os.PathLike):
        raise TypeError(
            f"log must be a path, a list of paths or a pandas DataFrame, not {type(log).__name__}"
        )
    if Path(log).suffix.lower() == ".toml":
        if given:
            raise ValueError(f"{log} is a scenario file; set {next(iter(given))} in the file")
        return Source(read_spec(Path(log)), {}, Path(log))
    keys = {"format": FORMAT, **_completed(given), "data": os.fspath(log)}
    return Source(parse_spec(keys, Path(), open_caps=True), keys)


def _completed(given: dict[str, Any]) -> dict[str, Any]:
    """The keys, with the columns that resources move among the features."""
    lists = np.ndarray | pd.Index
    given = {
        key: list(value) if isinstance(value, lists) else value for key, value in given.items()
    }
    features, resources = given.get("features"), given.get("resources")
    if not isinstance(features, list | tuple):
        return given  # `parse_spec` says what is wrong.
    moved = with_columns(with_columns(features, resources, "effect"), resources, "sets")
    return given | {"features": list(moved)}


def _category_codes(frame: pd.DataFrame, spec: Spec) -> list[str]:
    """The columns that hold numbers, but whose type says that these have no order."""
    coded = {
        plain_name(name)
        for name, kind in frame.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype)
        if not kind.ordered and kind.categories.dtype.kind in "iuf"
    }
    return [
        n
        for n in spec.features + spec.options
        if plain_name(n) in coded and n not in {*spec.moved, *spec.prices, *spec.categories}
    ]


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
