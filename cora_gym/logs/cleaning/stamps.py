"""Columns of time stamps, as the features hour and weekday.

The clock is the one that a stamp is written in. A date such as 01/03/2024 gives a weekday only if
some date in its column shows whether the day or the month comes first.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cora_gym.logs import times
from cora_gym.logs.cleaning.cells import ABSENT, bare_numbers, matches
from cora_gym.logs.encoding import time_name
from cora_gym.logs.limits import MAX_LEVELS
from cora_gym.logs.names import printable
from cora_gym.logs.reading.table import Table
from cora_gym.utils.checks import Array


def is_stamps(column: Any) -> bool:
    """Whether it holds too many stamps to be levels. Times with no date must span a day's hours."""
    if isinstance(column, np.ndarray):
        return False
    sample = pc.utf8_trim_whitespace(column.take(np.arange(0, len(column), len(column) // 500 + 1)))
    found = [times.parse(text) for text in sample.filter(~matches(sample, ABSENT)).to_pylist()]
    stamps = [match for match in found if match]
    return (
        len(stamps) > 0.9 * len(found)
        and (any(each["date"] for each in stamps) or len({each["hour"] for each in stamps}) > 6)
        and pc.count_distinct(column).as_py() > MAX_LEVELS
        and pc.count_distinct(column.filter(~matches(column, ABSENT))).as_py() > MAX_LEVELS
    )


def looks_like_unix_time(name: str, values: Array) -> bool:
    """Numbers are never taken for times unasked, but their name and size can suggest it."""
    named = re.search(r"(?i)time|date|stamp|epoch|(^|_)ts($|_)|_at$", name)
    first = values[:1000][np.isfinite(times.of_epoch(values[:1000])[0])]
    return bool(named and len(first) > 0.9 * len(values[:1000]) and first.max() < 1.2 * first.min())


def time_features(name: str, table: Table) -> dict[str, Array]:
    """The hour, 0 to 23, and the weekday, 0 for Monday, as far as the stamps tell them."""
    column, order = table.columns[name], None
    bare = (column, set()) if isinstance(column, np.ndarray) else bare_numbers(column, None)
    if bare:
        hours, weekdays = times.of_epoch(bare[0])
        wrong = np.isnan(hours) & ~np.isnan(bare[0])
    else:
        texts = pc.utf8_trim_whitespace(column)
        for pattern, form in times.REWRITES:
            texts = pc.replace_substring_regex(texts, pattern, form)
        parts = pc.extract_regex(texts, times.STAMP)
        date, hour, half = (part.fill_null("") for part in parts.flatten())
        clocks, codes = _distinct(pc.binary_join_element_wise(hour, half, " "))
        hours = np.array([times.hour_of(*clock.split(" ")) for clock in clocks], float)[codes]
        dates, codes = _distinct(date)
        order, dated = _order(name, dates, table), np.asarray(pc.not_equal(date, ""))
        weekdays = np.array([times.weekday_of(each, order) for each in dates], float)[codes]
        timed = np.asarray(pc.not_equal(hour, ""))
        hours[~(timed | (dated & timed.any()))] = np.nan
        wrong = ~timed & ~dated & ~matches(texts, ABSENT)
        if order or not any(map(times.is_ambiguous, dates)):
            wrong |= dated & np.isnan(weekdays)
        else:
            weekdays[:] = np.nan
    if wrong.any():
        index = int(np.argmax(wrong))
        raise ValueError(
            f"column {name!r}, {table.place(name, index)}: {printable(str(column[index]))!r} is "
            "neither a time such as 2024-03-01 17:45 nor a Unix time"
        )
    parts = {time_name(name, "hour"): hours, time_name(name, "weekday", order): weekdays}
    found = {label: values for label, values in parts.items() if not np.isnan(values).all()}
    if not found:
        raise ValueError(f"column {name!r} shows neither hour nor weekday; write it as 2024-03-01")
    table.format = 2
    return found


def _distinct(texts: Any) -> tuple[list[str], Array]:
    distinct: pa.Array = pc.unique(texts)
    return distinct.to_pylist(), np.asarray(pc.index_in(texts, distinct))


def _order(name: str, dates: list[str], table: Table) -> str | None:
    """Whether the day or the month is first, where a date such as 13/02/2024 proves it."""
    unclear = list(filter(times.is_ambiguous, dates))
    if not unclear:
        return None
    valid = [sum(times.weekday_of(each, order) >= 0 for each in unclear) for order in times.ORDERS]
    if valid[0] != valid[1]:
        return times.ORDERS[int(np.argmax(valid))]
    table.notes.append(
        f"{name!r} gives no weekday, since no date shows whether {unclear[0]!r} has the day or the "
        "month first; write the dates like 2024-03-01"
    )
    return None
