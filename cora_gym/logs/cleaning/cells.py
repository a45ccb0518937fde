"""What the text in a column's cells means: numbers, or yes and no."""

import unicodedata
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cora_gym.logs.limits import MAX_LEVELS
from cora_gym.logs.names import YES_NO, plain_level, printable
from cora_gym.logs.reading.table import Table
from cora_gym.utils.checks import Array

ABSENT = r"^(|na|n/a|n\.a\.|nan|nat|null|<na>|\\n|[-–—?.]+|#n/a|#nv|#[a-z/0]+[!?]|\x1a)$"  # noqa: RUF001
_NO_NUMBER = r"^(none|nil|missing|unknown|[-+]?(inf|infinity|∞))$"
_PARTS = (
    r"^'?(?P<sign>[-+]?)(?P<currency>\p{Sc}?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '\x{2019}]\d{3})*)(?P<exponent>(?:[eE][-+]?\d+)?)"
    r" ?(?P<unit>(?:[\pL\p{Sc}%°/][\pL%°/. ]*[23]?)?)$"
)
NOT_YES_NO = (
    "is neither yes nor no; recode the column, or give a comparison such as 'stalls > 0' or "
    "'status == timeout'"
)
_OTHER = {".": ",", ",": "."}


def matches(texts: Any, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(texts, pattern, ignore_case=True), bool)


def _written_with(mark: str) -> str:
    group = f"[{_OTHER[mark]}]"
    return rf"^(\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})([{mark}]\d*)?$"


def bare_numbers(column: Any, decimal: str | None) -> tuple[Array, set[str]] | None:
    """The quick way for the usual column: its values and the decimal mark that it proves.

    None unless each cell is empty or a bare number with only one reading.
    """
    marks = {mark for mark in _OTHER if pc.any(pc.match_substring(column, mark)).as_py()}
    if marks:
        proof = rf"[{min(marks)}](\d\d?|\d{{4,}})$|^-?0[.,]"
        if (
            len(marks) > 1
            or decimal in set(_OTHER) - marks
            or not matches(column[:1000], proof).any()
        ):
            return None
    column = pc.if_else(pc.is_in(column, pa.array(["", "NA", "null", "NULL"])), "nan", column)
    try:
        return np.asarray(pc.cast(pc.replace_substring(column, ",", "."), pa.float64())), marks
    except pa.ArrowInvalid:
        return None


def _normalize(texts: Any) -> Any:
    """NFKC. Before version 26, pyarrow's own splits an accent from its letter."""
    if pc.all(pc.string_is_ascii(texts)).as_py():
        return texts
    tidy = [text and unicodedata.normalize("NFKC", text) for text in texts.to_pylist()]
    return pa.array(tidy, texts.type)


class Cells:
    """A column of text. Each distinct text is looked at once, and the masks are over those."""

    def __init__(self, name: str, column: Any, table: Table) -> None:
        distinct = pc.unique(column)
        self.name, self.table = name, table
        self.codes = np.asarray(pc.index_in(column, distinct))
        self.counts = np.bincount(self.codes, minlength=len(distinct))
        tidy = _normalize(distinct)
        for odd, plain in (r"[\x{200b}-\x{200f}\x{2060}\x{feff}]", ""), (r"\x{2212}", "-"):
            tidy = pc.replace_substring_regex(tidy, odd, plain)
        self.texts = pc.utf8_trim_whitespace(tidy)
        self.absent = matches(self.texts, ABSENT)
        self.valued = ~self.absent & ~matches(self.texts, _NO_NUMBER)
        parts = pc.extract_regex(self.texts, _PARTS)
        sign, currency, late_sign, digits, self._exponent, unit = (
            part.fill_null("") for part in parts.flatten()
        )
        self._negative = matches(sign, "-") | matches(late_sign, "-")
        self._units = pc.binary_join_element_wise(currency, unit, "")
        self._digits = pc.replace_substring_regex(digits, r"[ '\x{2019}]", "")
        found = np.asarray(parts.is_valid(), bool)
        self._fits = {mark: found & matches(self._digits, _written_with(mark)) for mark in _OTHER}
        self.numeric = self._fits["."] | self._fits[","]

    def matches(self, pattern: str) -> Array:
        return matches(self.texts, pattern)

    def example(self, where: Array) -> str:
        return printable(self.texts[int(np.argmax(where))].as_py())

    def refuse(self, where: Array, complaint: str) -> NoReturn:
        raise ValueError(f"column {self.name!r}, {self._first(where)} {complaint}")

    def _first(self, where: Array) -> str:
        place = int(np.argmax(where[self.codes]))
        text = self.texts[self.codes[place]].as_py()
        return f"{self.table.place(self.name, place)}: {printable(text)!r}"

    @cached_property
    def _answers(self) -> Array | None:
        """1 for yes, 0 for no and NaN for other texts; None if this is no such column."""
        if len(self.texts) > MAX_LEVELS:
            return None
        known = YES_NO | {"1": 1.0, "0": 0.0}
        words = [plain_level(text) for text in self.texts.to_pylist()]
        return np.array([known.get(word, np.nan) for word in words])

    @property
    def is_yes_no(self) -> bool:
        return self._answers is not None and not np.isnan(self._answers[self.valued]).any()

    @property
    def is_text(self) -> bool:
        """Numbers with a few typing errors are not text; labels such as 4G and 720p are."""
        counts, numeric = self.counts, self.numeric
        if len(self.texts) <= MAX_LEVELS:
            numeric = numeric & ~matches(self.texts, r"^([2-6]G|\d{3,4}p|[48]K)$")
        return not self.is_yes_no and bool(counts[numeric].sum() < counts[self.valued].sum() / 2)

    def yes_no(self) -> Array:
        if self._answers is None or not self.is_yes_no:
            known = "|".join([*YES_NO, r"[01]([.,]0*)?"])
            self.refuse(self.valued & ~matches(self.texts, f"^({known})$"), NOT_YES_NO)
        return self._answers.take(self.codes)

    def evidence(self) -> set[str]:
        """What the cells that have only one reading prove: decimal marks, and "grouped"."""
        proof = set()
        for mark, other in _OTHER.items():
            if (sure := self._fits[mark] & ~self._fits[other]).any():
                grouped = (sure & matches(self._digits, f"[{other}]")).any()
                proof |= {mark, "grouped"} if grouped else {mark}
        return proof

    def numbers(self, decimal: str | None, evidence: set[str]) -> tuple[Array, str]:
        """The values, with NaN for those that are missing, and their unit."""
        if self.is_yes_no:
            return self.yes_no(), ""
        if (wrong := self.valued & ~self.numeric).any():
            advice = "mend it, declare it in `missing`, or name a text column in `categories`"
            self.refuse(wrong, f"is not a number; {advice}")
        mark = decimal or self._decimal_mark(evidence)
        if (wrong := self.valued & ~self._fits[mark]).any():
            self.refuse(wrong, f"does not have the decimal mark {mark!r}")
        plain = pc.replace_substring(pc.replace_substring(self._digits, _OTHER[mark], ""), ",", ".")
        plain = pc.binary_join_element_wise("0", plain, self._exponent, "")
        values = np.asarray(pc.cast(plain, pa.float64()))
        values = np.where(self.valued, np.where(self._negative, -values, values), np.nan)
        return values[self.codes], self._unit(self.valued & (values != 0))

    def _decimal_mark(self, evidence: set[str]) -> str:
        own = self.evidence() & set(_OTHER)
        if len(own) == 2:
            point = self._first(self._fits["."] & ~self._fits[","])
            self.refuse(~self._fits["."] & self.valued, f"has another decimal mark than {point}")
        marks = own or evidence & set(_OTHER)
        mark = min(marks) if len(marks) == 1 else ""
        doubtful = "[.,]" if not mark else "^$" if "grouped" in evidence else f"[{_OTHER[mark]}]"
        if (unclear := self.numeric & matches(self._digits, doubtful)).any():
            self.refuse(unclear, 'may have decimals or thousands; set `decimal` to "." or ","')
        return mark or "."

    def _unit(self, counted: Array) -> str:
        """Zero is the same in every unit, so only the others have to agree."""
        if not counted.any():
            return ""
        unit = self._units[int(np.argmax(counted))]
        if (others := counted & np.asarray(pc.not_equal(self._units, unit), bool)).any():
            advice = "use one unit, or name a text column in `categories`"
            self.refuse(others, f"has another unit than {self._first(counted)}; {advice}")
        return str(unit.as_py())
