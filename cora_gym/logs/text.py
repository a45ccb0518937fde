"""From the bytes of a file, which may be packed, to its text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from cora_gym.logs import limits
from cora_gym.logs.names import plain_name

Opener = Callable[[], IO[bytes]]
_CHUNK = 2**19
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp874"),
    *("mac_roman", "cp850", "cp866", "latin_1"),
]
# In Western European text, a word has few accents in a row, and its signs stand around it.
_ACCENT, _SIGNS = "[À-ÖØ-öø-ÿŒœ]", "[€£°µ²³½±§©®™ºª¿¡«»„“”…\u2018\u2019\u2013\u2014]{,2}"
_LETTERS = f"{_ACCENT}{{,3}}([A-Za-z]+{_ACCENT}{{,3}}[·\xad\u2019\u2013]?)++"
_WESTERN_WORD = re.compile(f"{_SIGNS}({_LETTERS}|{_ACCENT})?{_SIGNS}")


class Text(NamedTuple):
    raw: Opener
    encoding: str
    guessed: bool
    lines: int

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        errors = "replace" if self.guessed else "strict"
        with unpacked(self.raw) as file, io.TextIOWrapper(file, self.encoding, errors, "") as text:
            yield text

    @property
    def caveat(self) -> str:
        if self.encoding == "utf-8":
            return "it has bytes that are not UTF-8, which were replaced"
        return f"it is not UTF-8, and was read as {self.encoding}"


@contextmanager
def unpacked(raw: Opener) -> Iterator[IO[bytes]]:
    with raw() as file:
        start = file.read(8)
        file.seek(0)
        module = next((each for mark, each in _PACKED.items() if re.match(mark, start)), None)
        try:
            with module.open(file) if module else file as content:
                yield content
        except OSError as error:
            if module is bz2:  # It has no error of its own for damage.
                raise EOFError(error) from None
            raise


def scan(
    raw: Opener,
    encoding: str | None = None,
    names: Sequence[str] = (),
    total: limits.Total | None = None,
    *,
    by_line: bool = True,
) -> Text:
    """Check the limits and find the encoding, in one quick pass.

    `names` should be in the text. Lines have limits only where the rows come `by_line`.
    """
    total, feeds, returns, line = total or limits.Total(), 0, 0, 0
    decoder, odd = codecs.getincrementaldecoder("utf-8")(), b""
    with unpacked(raw) as file:
        chunk = head = file.read(_CHUNK)
        while chunk:
            feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
            end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            line = line + len(chunk) if end < 0 else len(chunk) - end
            total.add(limits.BYTES, len(chunk))
            if by_line:
                limits.within(limits.LINE_BYTES, line)
                limits.within(limits.ROWS, max(feeds, returns) - 1)
            try:
                decoder.decode(b"" if odd else chunk)
            except UnicodeDecodeError:
                odd = chunk if chunk is head else head + b"\n" + chunk
            chunk = file.read(_CHUNK)
    known = _marked(head) or _named(encoding) or _unmarked_utf16(head) or ("" if odd else "utf-8")
    return Text(raw, known or _guess(odd, names), not known, max(feeds, returns))


def _marked(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def _named(encoding: str | None) -> str | None:
    try:
        "a".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
    return encoding


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > len(head[:4000]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even + odd > 2:
        raise ValueError(
            "it is not text, a workbook or Parquet, but binary data of an unknown kind"
        )
    return None


def _guess(data: bytes, names: Sequence[str]) -> str:
    """The code page that spells most of the names, and among those the most plausible."""
    from charset_normalizer import from_bytes

    pieces = re.split(rb'[\r\n"]', data)  # At quotes too, since JSON may be one line.
    sample = b"\n".join(piece for piece in pieces if not piece.isascii())[:20_000]
    lenient = sample.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) >= 2 * lenient.count("\ufffd"):
        return "utf-8"  # With a stray byte; a code page rarely forms UTF-8 by chance.
    found = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    # Only the mess counts: a few words do not tell the language, so ties go to the commoner page.
    mess = {page: match.chaos for match in found for page in match.could_be_from_charset}
    if _is_western(sample.decode("cp1252", "replace")):
        mess["cp1252"] = 0.0  # To the detector, a name with several accents is a mess.

    def score(page: str) -> tuple[int, float]:
        text = plain_name(sample.decode(page, "replace"))
        spelled = sum(plain_name(name) in text for name in names if not name.isascii())
        return spelled, -mess.get(page, 1 + text.count("\ufffd"))

    return max(_CODE_PAGES, key=score)


def _is_western(text: str) -> bool:
    """Read as cp1252, other scripts are long runs of accents, and other alphabets have signs."""
    words = {word for word in re.findall("[A-Za-z\xa1-\uffff]+", text) if not word.isascii()}
    return sum(bool(_WESTERN_WORD.fullmatch(word)) for word in words) >= 0.75 * len(words)


def read_small(path: Path) -> str:
    """The text of a scenario file or a list of names, with plain line ends and spaces."""
    if path.stat().st_size > 10**6:
        raise ValueError("it is too large; the limit is 1 MB")
    source = scan(lambda: path.open("rb"))
    with source.open() as file:
        text = file.read().replace("\r\n", "\n").replace("\r", "\n")
    if source.guessed:
        warnings.warn(f"{path}: {source.caveat}; save it as UTF-8", stacklevel=2)
    return text.replace("\xa0", " ").strip("\ufeff\x1a")
