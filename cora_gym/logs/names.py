"""Matching the names of columns and levels, however they are spelt."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from cora_gym.utils.checks import unknown

YES_NO = {
    **dict.fromkeys(("yes", "y", "true", "t", "on", "ja", "wahr", "oui", "vrai"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "off", "nein", "falsch", "non", "faux"), 0.0),
}


def plain_text(text: object) -> str:
    """Text without the differences that a reader does not see, or case."""
    seen = re.sub("[\u200b-\u200f\u2060\ufeff]", "", unicodedata.normalize("NFKC", str(text)))
    return " ".join(seen.casefold().split())


def plain_name(name: object) -> str:
    """The same for `Bit rate`, `bit_rate` and `BitRate`, and for NumPy's `# bitrate`."""
    return re.sub(r"[ _\-]", "", plain_text(name)).lstrip("#")


def is_among(name: str, names: Iterable[str]) -> bool:
    return plain_name(name) in map(plain_name, names)


def find_name(kind: str, name: str, names: Iterable[Any]) -> int:
    """The place of `name` among `names`. Its exact spelling wins over a looser match."""
    texts = [str(each).strip() for each in names]
    places = [i for i, text in enumerate(texts) if text == name]
    places = places or [i for i, text in enumerate(texts) if plain_name(text) == plain_name(name)]
    if not places:
        raise ValueError(unknown(kind, name, [printable(text) for text in texts if text]))
    if len(places) > 1:
        raise ValueError(
            f"{name!r} could be {kind} {places[0] + 1} or {places[1] + 1}; rename one of them"
        )
    return places[0]


def printable(text: str, most: int = 60) -> str:
    """Text that is short, and that cannot send commands to a terminal."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:most])
    return shown + "…" * (len(text) > most)


def level_text(value: Any) -> str:
    """How a cell reads as a level. The code 3 is the same as 3.0 and "3.0"."""
    text = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f]", "", str(value))
    return re.sub(r"^(-?\d+)(\.0+|,00?)$", r"\1", " ".join(text.split()))


def plain_level(value: Any) -> str:
    """The same for all the spellings of one level."""
    return plain_text(level_text(value)).removesuffix(".")
