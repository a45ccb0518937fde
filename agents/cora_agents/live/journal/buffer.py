"""The write buffer: a ring of entries in a file beside the database, shared by all processes.

A call appends its entry here, and the keeper moves it into the database. SQLite alone would make
the calls wait for three syncs whenever its write-ahead log starts anew. This file is never synced:
what was written to it survives a kill, since the operating system has it.

An entry counts once its checksum is right. As in SQLite's log, each checksum continues the one
before, so what a kill, a power cut or an earlier journal left behind is never taken for an entry.
"""

import errno
import os
import struct
import zlib
from collections.abc import Callable

import numpy as np

from cora_agents.live.journal.database import Cursor, Database, T

SIZE = 32 << 20  # The last entry of a lap may run past it. Like the header, it is a stored format.
# An entry's offset, length and checksum. With a length of 0 it marks the end.
_HEADER = struct.Struct("<QII")
_SCANNED_AT_ONCE = 64 << 10


class Buffer:
    """Hold the database's `lock` around each call."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def in_turn(self, work: Callable[[], T]) -> T:
        """While `work` runs, no other process appends. The database's writers go on."""
        return self._database.in_turn(work, "buffer")

    def ends_at(self, at: Cursor) -> bool:
        """True if nothing has been appended since. False proves nothing: the mark can be lost."""
        found = os.pread(self._database.file("buffer"), _HEADER.size, at.offset % SIZE)
        return found == _HEADER.pack(at.offset, 0, at.checksum)

    def read(self, at: Cursor) -> tuple[bytes, Cursor] | None:
        """The entry and the place after it; None at the end, or if it has been overwritten."""
        file, start = self._database.file("buffer"), at.offset % SIZE
        header = os.pread(file, _HEADER.size, start).ljust(_HEADER.size, b"\0")
        offset, length, checksum = _HEADER.unpack(header)
        if offset != at.offset or not length:
            return None
        content = os.pread(file, length, start + _HEADER.size)
        if len(content) != length or zlib.crc32(content, at.checksum) != checksum:
            return None
        return content, Cursor(_next(offset, length), checksum)

    def append(self, at: Cursor, content: bytes, stored: int) -> Cursor | None:
        """None if it would overwrite what lies past the offset `stored`, the database's end."""
        after = Cursor(_next(at.offset, len(content)), zlib.crc32(content, at.checksum))
        mark = _HEADER.pack(after.offset, 0, after.checksum) if after.offset % SIZE else b""
        if after.offset + len(mark) > stored + SIZE:
            return None
        whole = _HEADER.pack(at.offset, len(content), after.checksum) + content + mark
        try:
            written = os.pwrite(self._database.file("buffer"), whole, at.offset % SIZE)
            if written < len(whole) - len(mark) and not self.read(at):
                raise OSError(errno.ENOSPC, "a write was cut short")
        except OSError as error:
            message = f"the journal {self._database.path} cannot be used: {error.strerror}"
            raise OSError(f"{message}; is the disk full?") from error
        return after

    def empty(self, stored: Cursor) -> None:
        """Give the space back, unless the database is open or lacks an entry."""

        def work() -> None:  # The last connection to close syncs SQLite's log and removes it.
            if not self._database.beside("wal").exists() and self.ends_at(stored):
                os.ftruncate(self._database.file("buffer"), 0)

        self.in_turn(work)

    def mark(self, end: Cursor) -> None:
        mark = _HEADER.pack(end.offset, 0, end.checksum)
        os.pwrite(self._database.file("buffer"), mark, end.offset % SIZE)

    def reaches(self, at: Cursor) -> bool:
        """Whether the file is there, and as long as it must be to hold what comes before."""
        return self._database.size("buffer") >= max(at.offset % SIZE, 1)

    def headers_after(self, at: Cursor) -> list[int]:
        """The offsets up to a lap ahead whose place holds that very number, in order.

        An earlier lap's headers hold smaller ones. An entry's content can match by chance.
        """
        file, offset, found = self._database.file("buffer"), at.offset + 1, []
        while offset < at.offset + SIZE:
            count = min(_SCANNED_AT_ONCE, SIZE - offset % SIZE, at.offset + SIZE - offset)
            content = os.pread(file, count + 7, offset % SIZE)
            if len(content) > 7:
                numbers = np.ndarray(len(content) - 7, "<i8", content, strides=(1,))
                found += numbers[numbers == np.arange(offset, offset + len(numbers))].tolist()
            offset += count
        return found

    def went_on(self, end: Cursor, headers: list[int]) -> bool:
        """Whether an entry was written whole at `end` or at one of these later offsets."""
        for offset in end.offset, *headers:
            found, length, _ = self._header(offset)
            after = _next(offset, length)
            if found == offset and length and self._header(after)[0] == after:
                return True
        if not headers:
            return False
        # If only the last entry's header is damaged, the end mark still has its checksum.
        length = max(headers[0] - end.offset - _HEADER.size, 0)
        content = os.pread(self._database.file("buffer"), length, end.offset % SIZE + _HEADER.size)
        return self.ends_at(Cursor(headers[0], zlib.crc32(content, end.checksum)))

    def erase(self, headers: list[int], end: Cursor) -> None:
        """Those past the end, so that they are not taken for a new loss."""
        for offset in headers:
            if offset >= end.offset + _HEADER.size:
                os.pwrite(self._database.file("buffer"), bytes(8), offset % SIZE)

    def _header(self, offset: int) -> tuple[int, ...]:
        header = os.pread(self._database.file("buffer"), _HEADER.size, offset % SIZE)
        return _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))


def _next(offset: int, length: int) -> int:
    """Where the following entry begins. If no mark fits before the lap's end, that is the next."""
    end, next_lap = offset + _HEADER.size + length, offset - offset % SIZE + SIZE
    return end if end + _HEADER.size <= next_lap else next_lap
