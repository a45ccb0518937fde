"""Missing values: the rows that they cost, filling them in, and what their pattern shows."""

from collections.abc import Iterator

import numpy as np

from cora_gym.logs.cleaning.columns import Columns
from cora_gym.logs.encoding import MISSING, indicator_name
from cora_gym.logs.log import Dropped
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import Spec
from cora_gym.utils.checks import Array

_SENTINELS = (
    *(sign * (10**digits - 1) for sign in (-1, 1) for digits in range(2, 10)),
    *(-1, -9, -200, -999.9, -999.25, -1000, -32768, -(2**31)),
    *(0, 255, 32767, 65535, 2**31 - 1, 2**32 - 1),
)


def usable(
    spec: Spec, columns: Columns, answers: Array, table: Table
) -> tuple[Array, list[Dropped], int]:
    """Which rows have all that they need, why the others do not, and how many could be filled."""
    gaps: dict[str, Array] = {}
    value = {spec.outcome: columns.outcomes[spec.outcome]} if spec.outcome else {}
    needed = *spec.moved, *spec.options, *value  # These are never filled in.
    for name, values in (columns.features | columns.options | value).items():
        if np.isnan(values).all():
            raise ValueError(f"column {name!r} has no values")
        if not spec.impute or name in needed:
            source = columns.sources.get(name, name)
            gaps[source] = np.isnan(values) | gaps.get(source, False)
    outcome = " or ".join(spec.complaint.columns)
    gaps[outcome] = np.isnan(answers) | gaps.get(outcome, False)
    if gaps[outcome].all():
        raise ValueError(f"column {outcome!r} has no values")
    dropped = []
    for name, missing in gaps.items():
        if missing.any():
            known = answers[missing & ~np.isnan(answers)]
            rate = float(known.mean()) if len(known) else np.nan
            row, file = table.origin(table.row_numbers[missing][0])
            lacking = spec.complaint.columns if name == outcome else [name]
            reason, count = f"no value for {' or '.join(map(repr, lacking))}", int(missing.sum())
            dropped.append(Dropped(reason, name, count, row, rate, len(known), file))
    keep = ~np.any(list(gaps.values()), axis=0)
    spare = (~np.any([gaps[name] for name in (*needed, outcome)], axis=0) & ~keep).sum()
    advice = f"`impute` would keep {spare:,} row(s) that lack only a feature"
    if not keep.any():
        worst = max(dropped, key=lambda each: each.rows)
        reason = f"no row has all its values; {worst.rows:,} have {worst.reason}"
        raise ValueError(f"{reason}; {advice}" if spare else reason)
    for reason, rows in sorted(table.skipped.items(), key=lambda item: min(item[1])):
        row, file = table.origin(min(rows))
        dropped.append(Dropped(reason, None, len(rows), row, np.nan, 0, file))
    return keep, dropped, int(spare)


def impute(columns: Columns, table: Table) -> None:
    """The missing-indicator method: a gap gets the median, and a feature of its own marks it."""
    features, counts = {}, []
    for name, values in columns.features.items():
        features[name] = values
        if not (missing := np.isnan(values)).any():
            continue
        counts.append(f"{name!r} in {missing.sum():,}")
        if levels := columns.levels.get(name):
            levels += [MISSING] * (MISSING not in levels)
            values[missing] = levels.index(MISSING)
        else:
            values[missing] = fill = float(np.quantile(values[~missing], 0.5, method="lower")) + 0.0
            features[indicator_name(name, fill)] = missing + 0.0
    columns.features = features
    if counts:
        table.notes.append(f"missing values are marked and filled in: {', '.join(counts)} row(s)")


def doubts(spec: Spec, columns: Columns, answers: Array) -> Iterator[str]:
    """Signs that missing values distort the log."""
    for name, values in (columns.numbers | columns.outcomes).items():
        yield from _sentinel(name, values)
    if spec.outcome and (lost := (np.isnan(columns.outcomes[spec.outcome]) & (answers > 0)).sum()):
        yield (
            f"{lost:,} complaints have no value for {spec.outcome!r}. Dropping them hides the "
            "worst cases; give them a value, such as the time-out"
        )
    for resource in spec.resources.values():
        for name, size in resource.effect.items():
            yield from _unanswered(spec, name, np.sign(size), columns.features[name], answers)


def _sentinel(name: str, values: Array) -> Iterator[str]:
    """A customary code for "not measured", at one end of a column and apart from the rest."""
    values = values[~np.isnan(values)]
    for end in sorted({values.min(), values.max()}.intersection(_SENTINELS)) if len(values) else ():
        rest = values[values != end]
        if len(np.unique(rest[:: len(rest) // 5000 + 1])) < 4:
            continue
        low, high = rest.min(), rest.max()
        apart = max(low - end, end - high) > high - low
        if end < 0 <= low or (apart and (end or high < 0)):
            yield (
                f"{name!r} is {end:.10g} in {len(values) - len(rest):,} row(s), and otherwise from "
                f'{low:.10g} to {high:.10g}. If {end:.10g} means "not measured", declare it in '
                "`missing`; it is now taken as a value"
            )


def _unanswered(spec: Spec, name: str, sign: float, values: Array, answers: Array) -> Iterator[str]:
    """The Mann-Whitney test of whether the rows with no answer had less of a resource."""
    known, empty = ~np.isnan(values), np.isnan(answers)
    without, rest = sign * values[known & empty], sign * values[known & ~empty]
    if not (len(without) and len(rest)):
        return
    rest.sort()
    below = sum(np.searchsorted(rest, without, side).mean() for side in ("left", "right"))
    excess = 0.5 - below / 2 / len(rest)
    error = np.sqrt((len(without) + len(rest) + 1) / (12 * len(without) * len(rest)))
    if excess > max(0.1, 3.1 * error):  # One-sided, at 0.001.
        rule = spec.complaint
        remedy = " or ".join([rule.text, *(f"{column} is empty" for column in rule.columns)])
        advice = f'count them with complaint = "{remedy}"'
        theirs, others = (f"{sign * np.median(each):.4g}" for each in (without, rest))
        yield (
            f"the outcome is empty in {len(without):,} rows, mostly at "
            f"{'low' if sign > 0 else 'high'} {name!r} (median {theirs}, against {others}). If "
            "these sessions failed, dropping them hides the worst cases; "
            + (
                f"give them the worst {spec.rating or spec.outcome!r}"
                if spec.rating or spec.outcome
                else advice
            )
        )
