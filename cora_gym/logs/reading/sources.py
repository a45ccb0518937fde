"""The files behind a path: itself, or those of a folder, a pattern or a zip.

A folder's or a zip's files are read in the order of their names. Its tables are known by their
endings, and if there are none, every file is tried. Hidden files, a README, a licence, a joined
table and our own output folders are passed over.
"""

import fnmatch
import glob
import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from cora_gym.logs import limits
from cora_gym.logs.names import printable
from cora_gym.logs.reading.table import errors_named
from cora_gym.logs.text import Opener, unpacked

_TABLES = re.compile(r"(?i).*\.(csv|tsv|jsonl?|ndjson|parquet|xls[xmb]?|ods|zip)(\.(gz|bz2|xz))?")
_HIDDEN = re.compile(r"(.*/)?(\.|~\$|__MACOSX/|_SUCCESS|_(common_)?metadata).*")
_BESIDE = re.compile(r"(?i)(.*/)?(readme|licen[cs]e)[^/]*|.*\.(md|toml|npz)")


class File(NamedTuple):
    name: str
    raw: Opener
    identity: tuple[Path, str]  # the file on disk, and the name within it if it is a zip
    named: bool  # by the user, so that it cannot be left out

    def head(self) -> bytes:
        with unpacked(self.raw) as file:
            return file.read(4096)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For Parquet and workbooks, which are not read from start to end."""
        with unpacked(self.raw) as file:
            if isinstance(file, io.BufferedReader):
                yield file
                return
            content = io.BytesIO()
            while chunk := file.read(2**20):
                content.write(chunk)
                limits.within(limits.HELD_BYTES, content.tell())
        content.seek(0)
        yield content


class Finder(ExitStack):
    """Lists files, and keeps their zips open until it is closed."""

    def __init__(self) -> None:
        super().__init__()
        self.passed: list[str] = []  # for their endings, beside files that end like tables

    def find(self, path: Path) -> list[File]:
        if path.is_dir():
            found = {each.relative_to(path).as_posix(): each for each in _walk(path)}
            files = [f for name in self._choose(found) for f in self._open(found[name], name)]
        elif path.is_file():
            files = self._open(path, path.name, named=True)
        elif archive := next((each for each in path.parents if each.is_file()), None):
            inner = path.relative_to(archive).as_posix()
            opened = self._open(archive, archive.name, named=True, pattern=inner)
            files = [file for file in opened if file.identity[1]]
        else:
            matches = glob.glob(str(path), recursive=True)  # noqa: PTH207 (it may be absolute)
            paths = filter(Path.is_file, map(Path, sorted(matches, key=_natural)))
            files = [file for each in paths for file in self._open(each, each.name, named=True)]
        if not files:
            raise ValueError(f"there is no log {'in' if path.exists() else 'at'} {path}")
        return files

    def _choose(self, names: Any) -> list[str]:
        seen = sorted(
            (n for n in names if not (_HIDDEN.match(n) or _BESIDE.fullmatch(n))), key=_natural
        )
        limits.within(limits.FILES, len(seen))
        if not any(map(_TABLES.fullmatch, seen)):
            return seen
        self.passed += [name for name in seen if not _TABLES.fullmatch(name)]
        return list(filter(_TABLES.fullmatch, seen))

    def _open(self, path: Path, name: str, *, named: bool = False, pattern: str = "") -> list[File]:
        whole = File(printable(name, 200), lambda: path.open("rb"), (path.resolve(), ""), named)
        with whole.raw() as file:
            if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
                return [whole]
        with errors_named(whole.name):
            with zipfile.ZipFile(path) as archive:
                if is_document(archive):
                    return [whole]
            archive = self.enter_context(zipfile.ZipFile(path))
            members = {each.filename: each for each in archive.infolist() if not each.is_dir()}
            if pattern:
                chosen = [pattern] if pattern in members else fnmatch.filter(members, pattern)
            else:
                chosen = self._choose(members)
            limits.within(limits.BYTES, sum(members[each].file_size for each in chosen))
            return [
                File(
                    printable(f"{name}/{each}", 200),
                    partial(_member, archive, members[each]),
                    (path.resolve(), each),
                    named and (bool(pattern) or len(chosen) == 1),
                )
                for each in sorted(chosen, key=_natural)
            ]


def is_document(archive: zipfile.ZipFile) -> bool:
    """Whether the zip is an office document, such as a workbook."""
    return bool({"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(archive.namelist()))


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise ValueError("it has a password; unpack it first")
    # For the other methods, `zipfile` does not bound what one read unpacks.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed by another method than Deflate; unpack it first")
    return archive.open(member)


def _walk(folder: Path) -> Iterator[Path]:
    """The files at any depth, but for those in hidden folders and in our own output folders."""
    count = 0
    for root, inner, names in os.walk(folder):
        inner[:] = [n for n in inner if n[0] != "." and not Path(root, n, "report.html").exists()]
        limits.within(limits.FILES, count := count + len(names))
        yield from filter(Path.is_file, (Path(root, name) for name in names))


def _natural(name: str) -> str:
    """Sorts day2 before day10, the same on every system."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
