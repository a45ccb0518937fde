"""One call at a time, among threads and signal handlers.

A signal handler that interrupts a call can read the account and `save`. Its `close`, `set_budget`
and `set_shares` wait for the end of the call, and a decision or an answer raises `RuntimeError`.
"""

import logging
from collections.abc import Callable
from typing import TypeVar

from cora_agents.live.store import Store

T = TypeVar("T")
logger = logging.getLogger(__name__)


class CallLock:
    """A signal handler runs in the middle of its own thread's call, so it cannot wait for that."""

    def __init__(self, store: Store) -> None:
        self._store, self._in_call = store, False
        self._deferred: list[Callable[[], object]] = []

    def run(self, work: Callable[[], T]) -> T:
        with self._store.lock:
            if self._in_call:
                raise RuntimeError("a signal handler cannot make this call during another")
            try:
                self._in_call = True
                return work()
            finally:
                self._in_call = False
                while self._deferred:
                    try:
                        self.run(self._deferred.pop(0))
                    except Exception:  # The call that was interrupted is not to blame.
                        logger.exception("A call from a signal handler has failed")

    def run_or_defer(self, work: Callable[[], object]) -> None:
        """Now, or else when the interrupted call has ended."""
        with self._store.lock:
            if self._in_call:
                self._deferred.append(work)
            else:
                self.run(work)

    def read(self, work: Callable[[], T], *, again: bool = False) -> T:
        """For what changes nothing. With `again`, a handler's is repeated after the call."""

        def refreshed() -> T:
            self._store.refresh()
            return work()

        with self._store.lock:
            if not self._in_call:
                return self.run(refreshed)
            if again:
                self._deferred.append(refreshed)
            return work()
