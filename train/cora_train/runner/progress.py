"""Saying what slow work is doing: a heartbeat of plain lines, or a bar on a terminal.

Work only names its phases and counts. A thread does the talking, so a long call is no silence.
Importing this module loads no numerical library, so that `cora --help` is quick.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")
LOADING, READING, WRITING = "Loading libraries", "Reading the log", "Writing the report"
# In seconds. A line comes when a phase is found to be slow, and after each gap. The gap is a share
# of the time so far, within limits.
_TICK, _SLOW, _GAP, _GAP_SHARE, _LONGEST_GAP = 0.5, 2.5, 8.0, 1 / 30, 60.0


@dataclass(eq=False)
class Phase:
    """Call it with the amount done, or let `done` be a function that looks the amount up."""

    title: str
    total: float | None = None
    unit: str = ""
    done: Callable[[], float] = lambda: 0
    detail: Callable[[], str] = lambda: ""  # What happens within it, in another process.
    start: float = field(default_factory=time.monotonic)

    def __call__(self, done: float) -> None:
        self.done = lambda: done

    def __str__(self) -> str:
        if self.total is None:
            return self.title
        return f"{self.title}, {min(self.done(), self.total):,.0f} of {self.total:,.0f} {self.unit}"


@dataclass
class _Work:
    """The phases that are under way, the outermost first."""

    phases: list[Phase] = field(default_factory=list)
    may_draw: bool = False  # Whether a bar may start.
    drawing: bool = False

    def text(self) -> str:
        parts = (part for each in self.phases.copy() for part in (str(each), each.detail()))
        return "".join(c if c.isprintable() else " " for c in ": ".join(filter(None, parts)))


_WORK: ContextVar[_Work | None] = ContextVar("work", default=None)


@contextmanager
def phase(
    title: str, total: float | None = None, unit: str = "", done: Callable[[], float] = lambda: 0
) -> Iterator[Phase]:
    """Name the work within the block. Phases nest, and the outermost one starts the heartbeat."""
    with ExitStack() as stack:
        if (work := _WORK.get()) is None:
            from cora_gym.utils.notices import progress_is_wanted

            wanted = progress_is_wanted()
            work = _Work(may_draw=wanted)
            stack.enter_context(_watched(work, _Heartbeat(work).tick if wanted else None))
        work.phases.append(own := Phase(title, total, unit, done))
        stack.callback(work.phases.remove, own)
        if total and work.may_draw and not work.drawing:
            stack.enter_context(_bar(work, own))
        yield own


def reported(title: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make each call of a function a phase."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def run(*arguments: P.args, **keywords: P.kwargs) -> R:
            with phase(title):
                return function(*arguments, **keywords)

        return run

    return decorate


def relayed(send: Callable[[str], None]) -> AbstractContextManager[None]:
    """In a worker: print nothing, and `send` the phases of slow work to whoever asked for it."""
    work, start = _Work(), time.monotonic()

    def tick(now: float) -> None:
        if now - start >= _SLOW / 2:
            with suppress(OSError):
                send(work.text()[:200])

    return _watched(work, tick)


@contextmanager
def _watched(work: _Work, tick: Callable[[float], None] | None) -> Iterator[None]:
    def beat() -> None:
        while tick and not over.wait(_TICK):
            tick(time.monotonic())

    over, thread = threading.Event(), threading.Thread(target=beat, name="progress", daemon=True)
    token = _WORK.set(work)
    try:
        thread.start()
        yield
    finally:
        _WORK.reset(token)
        over.set()
        if thread.is_alive():
            thread.join(1)  # It may be stuck on a full pipe.


class _Heartbeat:
    def __init__(self, work: _Work) -> None:
        self._work, self._named = work, set[str]()
        self._start = self._last = time.monotonic()

    def tick(self, now: float) -> None:
        slow = {each.title for each in self._work.phases.copy() if now - each.start >= _SLOW}
        gap = min(max(_GAP, _GAP_SHARE * (now - self._start)), _LONGEST_GAP)
        if self._work.drawing:
            self._last = now
        elif now - self._last >= (gap if slow <= self._named else _SLOW):
            self._named |= {each.title for each in self._work.phases.copy()}
            self._last = now
            _write(f"[{_clock(now - self._start)}] {self._work.text() or 'Working'}\n")


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{int(seconds % 60):02}"


def _write(line: str) -> None:
    """A stream that is closed, broken or missing must not stop the work."""
    stream: Any = sys.stderr
    original = stream is sys.__stderr__
    with suppress(OSError, ValueError, AttributeError):
        if original:
            # Unbuffered: a fork inherits no held lock, and the exit has nothing to fail to flush.
            os.write(stream.fileno(), line.encode(stream.encoding, "backslashreplace"))
        else:
            stream.write(line)
            stream.flush()


def _is_terminal(stream: Any) -> bool:
    with suppress(ValueError, AttributeError):
        return bool(stream.isatty())
    return False


@contextmanager
def _bar(work: _Work, counted: Phase) -> Iterator[None]:
    """On a terminal, one line that is redrawn in place of the heartbeat's, and then removed."""
    if not _is_terminal(sys.stderr):
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def line() -> Table:
        row, clock = Table.grid(padding=(0, 1)), _clock(time.monotonic() - counted.start)
        row.add_row(ProgressBar(counted.total, counted.done(), 16), Text(f"{clock} {work.text()}"))
        return row

    console, own_output = Console(stderr=True), _is_terminal(sys.stdout)
    live = Live(console=console, get_renderable=line, transient=True, redirect_stdout=own_output)
    work.drawing = console.is_interactive
    try:
        with live if work.drawing else nullcontext():
            yield
    finally:
        work.drawing = False
