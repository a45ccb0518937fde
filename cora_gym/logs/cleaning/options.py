"""The options of a log: the combinations of their columns, with prices and features.

Options are numbered by price, the cheapest first; with several resources, by the sum of their
shares of each one's highest price. A model knows an option by its columns and its number, and is
not monotone in them.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from cora_gym.core.menu import MOST_CHOICES, by_size
from cora_gym.logs import limits
from cora_gym.logs.cleaning.columns import Columns
from cora_gym.logs.log import Log, LoggedOptions
from cora_gym.logs.names import plain_level, printable
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import Spec
from cora_gym.logs.spec.rule import NUMBER
from cora_gym.utils.checks import Array, unknown

_SAME_PRICE = 1e-6  # The share by which rounding may move a price that was calculated.


def with_options(log: Log, spec: Spec, columns: Columns, keep: Array, table: Table) -> Log:
    """The log with its options, and with their features after those of each user."""
    cells = np.column_stack([columns.options[name][keep] for name in spec.options]) + 0.0
    codes, which = np.unique(cells, axis=0, return_inverse=True)
    which, levels = which.ravel(), [columns.levels.get(name) for name in spec.options]
    if not 1 < len(codes) <= MOST_CHOICES:
        raise ValueError(
            f"the options ({', '.join(spec.options)}) have {len(codes):,} combination(s) in the "
            f"rows used, but there must be 2 to {MOST_CHOICES:,}"
        )
    values = [
        tuple(x if own is None else own[int(x)] for x, own in zip(row, levels, strict=True))
        for row in codes.tolist()
    ]
    names = ["/".join(x if isinstance(x, str) else f"{x:.15g}" for x in row) for row in values]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two options have the name {printable(name)!r}; take the / out of one")
    prices = np.empty((len(names), len(spec.resources)))
    for k, (name, resource) in enumerate(spec.resources.items()):
        if isinstance(price := resource.price, str):
            prices[:, k] = _from_column(price, columns.prices[price], keep, which, names, table)
        else:
            prices[:, k] = _from_table(name, price or {}, names)
    order = by_size(prices)
    features, labels = _features(spec, columns, codes[order])
    options = LoggedOptions(
        spec.options,
        tuple(values[c] for c in order),
        tuple(names[c] for c in order),
        prices[order],
        features,
    )
    size = len(log.feature_names) + len(labels)
    limits.within(limits.FEATURES, size)
    limits.within(limits.VALUES, size * len(which))
    rows = np.hstack([log.features, features[np.argsort(order)[which]]])
    return replace(
        log,
        options=options,
        features=rows,
        feature_names=(*log.feature_names, *labels),
        coefficients=np.zeros((size, len(spec.resources))),
        levels=(None,) * len(spec.resources),
        floor=options.prices[0],
        cap=_caps(log, options),
        lower=rows.min(axis=0),
        upper=rows.max(axis=0),
    )


def _from_column(
    column: str, cells: Array, keep: Array, which: Array, names: list[str], table: Table
) -> Array:
    rows, cells = np.flatnonzero(keep), cells[keep] + 0.0
    first = np.unique(which, return_index=True)[1]

    def about(i: int) -> str:
        price = "no price" if np.isnan(cells[i]) else f"the price {cells[i]:.10g}"
        return f"{price} in {table.place(column, rows[i])}"

    for wrong, why in (
        (np.isnan(cells), "a price must not be missing"),
        (cells < 0, "a price must not be negative"),
        (
            ~np.isclose(cells, cells[first[which]], _SAME_PRICE, 0),
            "a price is known before the choice, so it must be constant within an option. Give "
            "each option its usual price, in a column or a list such as small:0.1,large:0.4",
        ),
    ):
        if wrong.any():
            i = int(wrong.argmax())
            found = dict.fromkeys([about(first[which[i]]), about(i)])
            raise ValueError(
                f"column {column!r}: option {printable(names[which[i]])!r} has "
                f"{' and '.join(found)}; {why}"
            )
    return np.asarray(cells[first])


def _from_table(resource: str, given: dict[str, float], names: list[str]) -> list[float]:
    known, prices = set(map(_plain, names)), {}
    for name, price in given.items():
        if _plain(name) not in known:
            kind = f"option in the price of {resource!r}:"
            raise ValueError(unknown(kind, name, map(printable, names)))
        if _plain(name) in prices:
            raise ValueError(f"the price of {resource!r} has the option {name!r} twice")
        prices[_plain(name)] = price
    if lacking := [printable(name) for name in names if _plain(name) not in prices]:
        more = f" and {len(lacking) - 1:,} more" if lacking[1:] else ""
        raise ValueError(f"the price of {resource!r} is missing for option {lacking[0]!r}{more}")
    return [prices[_plain(name)] for name in names]


def _plain(name: str) -> str:
    """The same for all the spellings of an option's name, such as `GPU/0.50` and `gpu / 0.5`."""
    parts = map(plain_level, name.split("/"))
    return "/".join(f"{float(x):.15g}" if NUMBER.fullmatch(x) else x for x in parts)


def _features(spec: Spec, columns: Columns, codes: Array) -> tuple[Array, list[str]]:
    """Numbers as they are, an indicator for each of a few levels, and last the option's number."""
    features: list[tuple[str, Array]] = []
    for name, column in zip(spec.options, codes.T, strict=True):
        if name not in columns.levels:
            features.append((name, column))
        elif len(present := np.unique(column)) <= limits.MAX_LEVELS:
            features += [(f"{name}={columns.levels[name][int(i)]}", column == i) for i in present]
    taken = "option" in (*spec.features, *(name for name, _ in features))
    features.append(("option number" if taken else "option", np.arange(len(codes)) + 0.0))
    return np.column_stack([each for _, each in features]), [name for name, _ in features]


def _caps(log: Log, options: LoggedOptions) -> Array:
    for name, cap, least in zip(log.resource_names, log.cap, options.prices[0], strict=True):
        if cap < least:
            raise ValueError(
                f"the cap of {name!r}, {cap:.10g}, is below the price of the cheapest option, "
                f"{least:.10g}"
            )
    return np.asarray(np.minimum(log.cap, options.prices.max(axis=0)))
