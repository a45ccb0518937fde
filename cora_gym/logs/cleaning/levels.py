"""Columns of text: telling labels from numbers and answers, and finding their levels."""

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc

from cora_gym.logs import limits
from cora_gym.logs.cleaning.cells import Cells
from cora_gym.logs.encoding import OTHER
from cora_gym.logs.names import level_text, plain_level, printable
from cora_gym.utils.checks import Array

FEWEST_ROWS = 5  # of a level that is kept apart, where there are too many levels
_EXPONENT = r"^\d+e\d+$"  # Programs write numbers as 1e+03 or 1.0E3.
_WRITTEN_BY_PROGRAMS = r"^(|(?-i:nan|NaN|NaT)|<na>|\\n|#n/a|#nv|#[a-z/0]+[!?]|\x1a)$"
_VOCABULARIES = (
    *({"yes", "no", "y", "n"}, {"true", "false", "t", "f"}, {"on", "off"}),
    *({"ja", "nein"}, {"oui", "non"}),
)


def may_be_ids(column: Any) -> bool:
    """Whether a column of bare numbers has some that are written like 1E3."""
    return bool(pc.any(pc.match_substring_regex(column, _EXPONENT, ignore_case=True)).as_py())


def is_labels(cells: Cells, format: int) -> bool:
    """Whether the texts are levels. Where only `format` 2 says so, the table is marked."""
    if cells.is_yes_no:
        return _decide(cells, format, *_only_spelt_like_answers(cells))
    if cells.is_text:
        return True
    lettered = cells.valued & cells.matches("[a-fx]")
    if not lettered.any():
        return False
    ids = _decide(cells, format, *_hexadecimal(cells, lettered))
    example = f"{cells.name!r} has values such as {cells.example(lettered)!r}"
    if ids and cells.numeric[cells.valued].all():
        cells.table.notes.append(
            f"{example}, which are read as ids and not as numbers. If they are ids, name the "
            "column in `categories`; if not, write them like 1E+3 or with a space before the unit"
        )
    elif not ids and cells.matches(_EXPONENT)[lettered].all():
        cells.table.notes.append(
            f"{example}, which are read as numbers; ids belong in `categories`"
        )
    return ids


def _decide(cells: Cells, format: int, sure: bool, likely: bool) -> bool:
    if likely and not sure and format >= 2:
        cells.table.format = 2
    return sure or (likely and format >= 2)


def _only_spelt_like_answers(cells: Cells) -> tuple[bool, bool]:
    """Such as the codes F and N, which as answers would be one value. Returns (sure, likely)."""
    words = {plain_level(text) for text in cells.texts.filter(cells.valued).to_pylist()}
    answers = set(cells.yes_no()[cells.valued[cells.codes]])
    short = words & {"y", "n", "t", "f", "on", "off", "ja", "non"}
    mixed = bool(short) and not any(words <= vocabulary for vocabulary in _VOCABULARIES)
    third = (~cells.valued & ~cells.absent).any() and not words <= {"0", "1"}
    lone = len(words) == 1 and not words & {"0", "1"} and _doubtful(cells).any()
    return mixed and len(answers) < len(words), bool(words) and bool(mixed or third or lone)


def _hexadecimal(cells: Cells, lettered: Array) -> tuple[bool, bool]:
    """Whether the texts are ids such as 12E, 1E3 and 0A7. Returns (sure, likely)."""
    widths = np.asarray(pc.utf8_length(cells.texts))[cells.valued]
    common = cells.counts[lettered].sum() >= cells.counts[cells.valued].sum() / 10
    if not cells.matches("^(0x)?[0-9a-f]+$")[cells.valued].all() or (np.ptp(widths) and not common):
        return False, False  # A rare letter among numbers is a typing error.
    few = len(widths) <= limits.MAX_LEVELS
    if cells.matches(_EXPONENT)[lettered].all():
        return bool(cells.matches("(?-i:E)")[lettered].any()), few
    suffix = cells.example(lettered)[-1]
    if suffix.isalpha() and cells.matches(rf"^(\d+(?-i:{suffix})|0)$")[cells.valued].all():
        return suffix in "Ee", few  # 25C and 512B may have a unit.
    return True, True


def _doubtful(cells: Cells) -> Array:
    """The texts, such as NA, that may be a level or may stand for no value."""
    return cells.absent & ~cells.matches(_WRITTEN_BY_PROGRAMS)


def levels_of(cells: Cells, format: int, *, pool: bool) -> tuple[Array, list[str]]:
    """The number of each row's level, or NaN, and the levels in alphabetical order."""
    absent = cells.absent & ~_spelt_like_missing(cells, format)
    if (~absent).sum() > limits.most(limits.FEATURES) and cells.counts[~absent].max() == 1:
        _refuse(cells, absent)
    return _numbered(cells, absent, pool=pool)


def names_of(cells: Cells) -> tuple[Array, list[str]]:
    """The same for a column of options, of which there may be thousands."""
    return _numbered(cells, cells.absent & ~_spelt_like_missing(cells, 2), pool=False)


def _numbered(cells: Cells, absent: Array, *, pool: bool) -> tuple[Array, list[str]]:
    spellings: dict[str, str] = {}
    keys: list[str | None] = [None] * len(absent)
    rows: dict[str, int] = {}
    for i, text in enumerate(cells.texts.to_pylist()):
        if not absent[i]:
            key = keys[i] = plain_level(text)
            spellings.setdefault(key, level_text(text))
            rows[key] = rows.get(key, 0) + int(cells.counts[i])
    order = sorted(spellings)
    if pool and len(order) > limits.MAX_LEVELS:
        common = [key for key in order if rows[key] >= FEWEST_ROWS and key != OTHER]
        kept = sorted(sorted(common, key=lambda key: -rows[key])[: limits.MAX_LEVELS - 1])
        if not kept:
            _refuse(cells, absent)
        share = 1 - sum(rows[key] for key in kept) / sum(rows.values())
        cells.table.notes.append(
            f"{cells.name!r} has {len(order):,} levels; the {len(kept)} commonest are kept, and "
            f"the rest, with {share:.0%} of the rows, are pooled as {OTHER!r}"
        )
        order, spellings[OTHER], cells.table.format = [*kept, OTHER], OTHER, 2
    places = {key: i for i, key in enumerate(order)}
    numbers = [np.nan if key is None else places.get(key, len(order) - 1) for key in keys]
    return np.array(numbers, np.float64)[cells.codes], [spellings[key] for key in order]


def _spelt_like_missing(cells: Cells, format: int) -> Array:
    """The texts that are kept as levels, although among numbers they would be missing."""
    doubtful = _doubtful(cells)
    if not doubtful.any() or cells.numeric[cells.valued].all():
        return np.zeros_like(doubtful)
    texts = ", ".join(
        repr(printable(text)) for text in cells.texts.filter(doubtful)[:4].to_pylist()
    )
    if format < 2:
        if re.search(r"\w", texts):
            advice = "if it is a level, set format = 2"
            cells.table.notes.append(f"in {cells.name!r}, {texts} is taken as missing; {advice}")
        return np.zeros_like(doubtful)
    advice = 'if it means "not measured", declare it in `missing`'
    cells.table.notes.append(f"in {cells.name!r}, {texts} is kept as a level; {advice}")
    cells.table.format = 2
    return doubtful


def _refuse(cells: Cells, absent: Array) -> None:
    cells.refuse(
        ~absent & ~cells.numeric if cells.is_text else ~absent,
        f"is taken as text, and the column has more than {limits.MAX_LEVELS} different values, "
        f"none in {FEWEST_ROWS} rows; leave it out, name it as `user`, or turn it into numbers",
    )
