"""The `[resources.NAME]` tables of a scenario file."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from cora_gym.logs.names import find_name, plain_name
from cora_gym.logs.spec import keys

_OPTIONAL = ("effect", "sets", "cap", "levels", "price")


class Resource(NamedTuple):
    effect: dict[str, float]  # on each feature, for one unit; 1 on the feature that it sets
    budget: float
    cap: float  # infinite where it is left open, for the levels or the log's range to set
    sets: str | None = None  # the feature that the resource is; None for a top-up
    levels: tuple[float, ...] | None = None  # ascending
    price: str | dict[str, float] | None = None  # of the options: a column, or a table by name


def with_columns(features: Collection[str], tables: Any, key: str) -> tuple[str, ...]:
    """The features, and after them the other columns that `sets` or `effect` (the `key`) names."""
    found = list(features)
    for table in tables.values() if isinstance(tables, Mapping) else ():
        value = table.get(key) if isinstance(table, Mapping) else None
        for name in value if isinstance(value, Mapping) else [value] * (key == "sets"):
            if isinstance(name, str) and plain_name(name) not in {"", *map(plain_name, found)}:
                found.append(name.strip())
    return tuple(found)


def parse_resources(
    tables: Any,
    features: tuple[str, ...],
    outer: Collection[str],
    *,
    options: bool,
    open_caps: bool,
) -> dict[str, Resource]:
    """`outer` are the file's other keys. `open_caps` makes the cap of a top-up optional."""
    if not isinstance(tables, Mapping) or not tables:
        raise ValueError("there must be at least one [resources.NAME] table")
    resources = {}
    for name, table in tables.items():
        where = f" in resource {name!r}"
        given = keys.table(where, table, ("budget",), _OPTIONAL, outer)
        _check_kind(where, given, options=options)
        resource = resources[name] = _resource(where, given, features)
        if (
            resource.effect
            and math.isinf(resource.cap)
            and not (open_caps or resource.sets or resource.levels)
        ):
            raise ValueError(f"the key 'cap' is missing{where}")
    _check_shared_columns(resources)
    return resources


def _check_kind(where: str, given: dict[str, Any], *, options: bool) -> None:
    """A log has either options with prices, or amounts."""
    if not options and given.get("price") is not None:
        raise ValueError(f"price{where} is that of an option; name their columns in `options`")
    for key in ("effect", "sets", "levels") if options else ():
        if given.get(key) is not None:
            raise ValueError(
                f"`{key}`{where} is for amounts, so it cannot be mixed with `options`; name its "
                "column among the options, and give the resource a `price`"
            )
    if options and given.get("price") is None:
        raise ValueError(f"the key 'price' is missing{where}; give a column, or a table by option")


def _resource(where: str, given: dict[str, Any], features: tuple[str, ...]) -> Resource:
    effect, sets, cap, levels, price = map(given.get, _OPTIONAL)
    budget = keys.number(f"budget{where}", given["budget"], 0)
    cap = math.inf if cap is None else keys.number(f"cap{where}", cap, 0)
    if price is not None:
        return Resource({}, budget, cap, price=_price(where, price))
    if sets is None and effect is None:
        raise ValueError(f"the key 'effect' is missing{where}; give it, or `sets`")
    if sets is not None and effect is not None:
        raise ValueError(
            f"both `sets` and `effect` stand{where}; keep `sets` if the resource is the column's "
            "level, or `effect` if it adds to it"
        )
    if sets is not None:
        sets = features[find_name("feature", keys.text(f"sets{where}", sets), features)]
    return Resource(
        effect={sets: 1.0} if sets else _effect(where, effect, features),
        budget=budget,
        cap=cap,
        sets=sets,
        levels=None if levels is None else _levels(where, levels),
    )


def _price(where: str, price: Any) -> str | dict[str, float]:
    if isinstance(price, str) and price.strip():
        return price.strip()
    if not isinstance(price, Mapping):
        raise ValueError(
            f'price{where} must be a column, or a table such as {{ "small" = 0.1 }}, not {price!r}'
        )
    return {
        "/".join(map(str, name if isinstance(name, tuple) else [name])): keys.number(
            f"the price of {name!r}{where}", amount, 0
        )
        for name, amount in price.items()
    }


def _effect(where: str, effect: Any, features: tuple[str, ...]) -> dict[str, float]:
    if not isinstance(effect, Mapping) or not effect:
        raise ValueError(f"effect{where} must be like {{ feature = 1.0 }}, not {effect!r}")
    keys.names(f"effect{where}", list(effect))
    return {
        features[find_name("feature", name, features)]: keys.number(
            f"the effect on {name!r}{where}", size
        )
        for name, size in effect.items()
    }


def _levels(where: str, levels: Any) -> tuple[float, ...]:
    if not isinstance(levels, list | tuple | range | np.ndarray) or not len(levels):
        raise ValueError(f"levels{where} must be a list such as [1, 2, 4], not {levels!r}")
    return tuple(sorted({keys.number(f"each level{where}", level, 0) for level in levels}))


def _check_shared_columns(resources: dict[str, Resource]) -> None:
    raised = {f: name for name, r in resources.items() for f, size in r.effect.items() if size > 0}
    setters = {resource.sets: name for name, resource in resources.items()}
    for name, resource in resources.items():
        for feature, size in resource.effect.items():
            if setters.get(feature, name) != name:
                raise ValueError(
                    f"{setters[feature]!r} sets {feature!r}, so {name!r} cannot move it too"
                )
            if size < 0 and feature in raised:
                raise ValueError(
                    f"{raised[feature]!r} raises {feature!r} and {name!r} lowers it, but more of a "
                    "resource must never hurt; keep only the effect that helps"
                )
