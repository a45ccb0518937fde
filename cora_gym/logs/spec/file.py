"""A scenario file: reading it, and checking what it says."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cora_gym.core.scenario import MAX_HORIZON
from cora_gym.logs.names import find_name, is_among, plain_level, plain_name
from cora_gym.logs.spec import keys
from cora_gym.logs.spec.data import OPTIONS, Data, Join, parse_data, parse_joins
from cora_gym.logs.spec.resources import Resource, parse_resources, with_columns
from cora_gym.logs.spec.rule import Rule, parse_rule
from cora_gym.logs.text import read_small
from cora_gym.utils.checks import one_of, unknown, whole

FORMAT = 3
_REQUIRED = ("data", "features", "complaint", "resources")
_SINCE_2 = ("truth", "user", "rating", "scale", "join", "times", "missing", "impute")
_SINCE_3 = ("outcome", "better", "options")
_OPTIONAL = ("format", "horizon", "history", "categories", *OPTIONS, *_SINCE_2, *_SINCE_3)
_ALL = _REQUIRED + _OPTIONAL


@dataclass(frozen=True)
class Spec:
    format: int
    data: Data
    joins: tuple[Join, ...]
    features: tuple[str, ...]
    complaint: Rule
    resources: dict[str, Resource]
    horizon: int
    history: int
    categories: tuple[str, ...]
    times: tuple[str, ...]
    missing: dict[str, list[str]]  # by column, the `plain_level` of what means "not measured"
    impute: bool
    truth: str  # "fitted" or "measured"
    user: str | None  # the column that says whose row it is
    rating: str | None
    scale: tuple[int, int] | None
    outcome: str | None  # the column of a real number
    better: str | None  # "lower" or "higher"
    options: tuple[str, ...]  # the columns whose combination is an option

    @property
    def prices(self) -> tuple[str, ...]:
        """The columns that hold a price."""
        return tuple(r.price for r in self.resources.values() if isinstance(r.price, str))

    @property
    def numbers(self) -> tuple[str, ...]:
        """The columns of the outcome and the prices."""
        return (*self.prices, self.outcome) if self.outcome else self.prices

    @property
    def moved(self) -> set[str]:
        """The features that a resource moves."""
        return {name for resource in self.resources.values() for name in resource.effect}


def read_spec(path: Path) -> Spec:
    if not path.is_file():
        raise ValueError(f"there is no scenario file at {path}")
    if path.suffix.lower() in (".csv", ".tsv", ".gz", ".xlsx", ".parquet", ".zip", ".jsonl"):
        raise ValueError(f"{path} is a log, not a scenario file; make one of it with `cora fit`")
    try:
        text = read_small(path)
        return parse_spec(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_hint(text, error)}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for sign, advice in (
        ("[\u2018-\u201e]", 'use straight quotes (")'),
        (r"\\", "write a path with / in place of \\"),
        (r"\d[, ]\d", "write numbers as 25000 or 0.5"),
        (r"=\s*[^\W\d]", "put text in quotes"),
    ):
        if re.search(sign, line):
            return f"; {advice}"
    return ""


def format_of(document: Mapping[str, Any]) -> int:
    """The oldest format that has all the keys of a checked document."""
    if any(key in document for key in _SINCE_3):
        return 3
    tables = document["resources"].values()
    in_resources = any(each.get(key) is not None for each in tables for key in ("sets", "levels"))
    several = isinstance(document["data"], list | tuple)
    return 2 if in_resources or several or any(key in document for key in _SINCE_2) else 1


def parse_spec(document: Mapping[str, Any], folder: Path, *, open_caps: bool = False) -> Spec:
    """Check the keys of a scenario file that lies in `folder`. `open_caps` makes caps optional."""
    if (version := whole("format", document.get("format", 1), 1)) > FORMAT:
        raise ValueError(f"it has format {version}; upgrade cora-gym to read it")
    if "options" in document:  # All users may be alike.
        document = {"features": [], **document}
    given = keys.table("", document, _REQUIRED, _OPTIONAL)

    def text(key: str) -> str | None:
        return keys.text(key, given[key]) if key in given else None

    def among(key: str, columns: tuple[str, ...]) -> tuple[str, ...]:
        names = keys.names(key, given.get(key, []))
        return tuple(columns[find_name("feature", name, columns)] for name in names)

    options = given.get("options", [])
    options = keys.names("options", [options] if isinstance(options, str) else options)
    if "options" in given and not options:
        raise ValueError("options must name at least one column")
    features = with_columns(keys.names("features", given["features"]), given["resources"], "sets")
    features = tuple(name for name in features if not is_among(name, options))
    rule = parse_rule(keys.text("complaint", given["complaint"]))
    if not features and not options:
        raise ValueError("features must name at least one column")
    if not rule.literal:
        check_apart(rule, features)
    resources = parse_resources(
        given["resources"], features, _ALL, options=bool(options), open_caps=open_caps
    )
    if not isinstance(given.get("impute", False), bool):
        raise ValueError(f"impute must be true or false, not {given['impute']!r}")
    if user := text("user"):
        user = next((name for name in features if plain_name(name) == plain_name(user)), user)
    used = [*features, *options, *rule.columns, *(rule.literal.columns if rule.literal else ())]
    others = user, text("outcome"), *(resource.price for resource in resources.values())
    used += [name for name in others if isinstance(name, str)]
    spec = Spec(
        format=version if "format" in given else format_of(given),
        data=parse_data(given, folder),
        joins=parse_joins(given.get("join", []), folder, _ALL),
        features=features,
        complaint=rule,
        resources=resources,
        horizon=whole("horizon", given.get("horizon", 6000), 1, MAX_HORIZON),
        history=whole("history", given.get("history", 600)),
        categories=among("categories", features + options),
        times=among("times", features),
        missing=_missing(given.get("missing", []), used),
        impute=given.get("impute", False),
        truth=one_of("truth", text("truth") or "fitted", ("fitted", "measured")),
        user=user,
        rating=text("rating"),
        scale=_scale(given["scale"]) if "scale" in given else None,
        outcome=text("outcome"),
        better=text("better"),
        options=options,
    )
    _check_roles(spec)
    _check_outcome(spec)
    return spec


def check_apart(rule: Rule, features: tuple[str, ...]) -> None:
    """Of two columns that are compared, one may be known beforehand, as a deadline is."""
    for test in rule.conditions:
        if all(is_among(name, features) for name in (test.column, test.other) if name):
            raise ValueError(
                f"{test.column!r} defines the complaint, so it cannot be a feature too"
            )


def _missing(given: Any, columns: list[str]) -> dict[str, list[str]]:
    """A list is for all the columns, as is the name "*" in a table."""
    missing: dict[str, list[str]] = {}
    for name, listed in (given if isinstance(given, Mapping) else {"*": given}).items():
        values = [
            plain_level(each if isinstance(each, str) else keys.number("each of missing", each))
            for each in (listed if isinstance(listed, list | tuple) else [listed])
        ]
        chosen = [
            c for c in dict.fromkeys(columns) if name == "*" or plain_name(c) == plain_name(name)
        ]
        if not chosen:
            raise ValueError(unknown("used column in missing:", name, columns))
        for column in chosen if values else ():
            missing[column] = [*missing.get(column, []), *values]
    return missing


def _scale(given: Any) -> tuple[int, int]:
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = (keys.number("each end of scale", end) for end in given)
        if low < high and low.is_integer() and high.is_integer():
            return int(low), int(high)
    raise ValueError(f"scale must be the lowest and highest rating, such as [1, 5], not {given!r}")


def _check_outcome(spec: Spec) -> None:
    if spec.better and not spec.outcome:
        raise ValueError("better is said of a real number; name its column in `outcome`")
    if not spec.outcome:
        return
    if spec.rating:
        raise ValueError("give `rating` for whole numbers on a scale, or `outcome`, but not both")
    if not spec.better:
        raise ValueError(
            f'outcome needs `better`: say whether "lower" or "higher" {spec.outcome!r} is better'
        )
    one_of("value of better:", spec.better, ("lower", "higher"))
    for role, names in ("a feature", spec.features), ("an option", spec.options):
        if is_among(spec.outcome, names):
            raise ValueError(f"{spec.outcome!r} is the outcome, so it cannot be {role} too")


def _check_roles(spec: Spec) -> None:
    others = *spec.complaint.columns, *spec.moved, *spec.options, *spec.numbers
    if spec.user and is_among(spec.user, others):
        raise ValueError(f"user must be a column of ids, but {spec.user!r} has another role")
    for column in spec.prices:
        if is_among(column, spec.features):
            raise ValueError(f"{column!r} is an option's price, so it cannot be a user's feature")
    if spec.scale and not spec.rating:
        raise ValueError("scale is that of the ratings; name their column in `rating`")
    for column in set(spec.times).intersection(spec.categories):
        raise ValueError(f"{column!r} cannot be in both `times` and `categories`")
    for name, resource in spec.resources.items():
        if spec.truth == "measured" and resource.effect and not resource.sets:
            raise ValueError(
                f'with truth = "measured", a resource is a column of the table; give {name!r} '
                "`sets` in place of `effect`"
            )
        for key, columns in ("categories", spec.categories), ("times", spec.times):
            for column in set(resource.effect).intersection(columns):
                verb = "set" if resource.sets else "add to"
                raise ValueError(f"{name!r} cannot {verb} {column!r}, which is one of the `{key}`")
