"""The one runner of sweeps: independent pieces of work, on local cores or on a Dask cluster."""

import hashlib
import os
import sys
import threading
import time
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from rich.console import Console
from rich.progress import Progress

from cora_gym._checks import Array, require_extra, whole
from cora_gym._files import atomic

Result = dict[str, Array]
# A piece carries all that it needs and returns plain arrays, so a worker needs no shared disk.
Piece = Callable[[], Result]
_Finished = Generator[tuple[str, Result], None, None]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Runner:
    """Where pieces run, and the output folder that keeps the finished ones, if there is one."""

    workers: int | None = None  # Default: all cores.
    scheduler: str | None = None
    folder: Path | None = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole("workers", self.workers, 1)
        if self.scheduler is not None:
            require_extra("cluster", "distributed")

    def run(self, pieces: Mapping[str, Piece], title: str) -> dict[str, Result]:
        """The result of each piece, in order. Within a folder, a key must name its work fully."""
        results = {key: result for key in pieces if (result := self._load(key)) is not None}
        todo = {key: piece for key, piece in pieces.items() if key not in results}
        with progress_bar(title, len(pieces)) as show, closing(self._start(todo)) as finished:
            show(len(results))
            for key, result in finished:
                self._save(key, result)
                results[key] = result
                show(len(results))
        return {key: results[key] for key in pieces}

    def _start(self, pieces: Mapping[str, Piece]) -> _Finished:
        import loky

        workers = min(self.workers or loky.cpu_count(), len(pieces))
        if pieces and self.scheduler is not None:
            return _on_cluster(pieces, self.scheduler)
        if workers > 1:
            return _on_cores(pieces, workers)
        return ((key, piece()) for key, piece in pieces.items())

    def _path(self, key: str) -> Path | None:
        name = hashlib.sha256(key.encode()).hexdigest()[:20]
        return self.folder / "pieces" / f"{name}.npz" if self.folder else None

    def _load(self, key: str) -> Result | None:
        if (path := self._path(key)) is None:
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None  # Missing or damaged, so it is done again.

    def _save(self, key: str, result: Result) -> None:
        if path := self._path(key):
            with atomic(path) as file:
                np.savez(file, allow_pickle=False, **result)


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on the terminal, if there is one. Call what it yields with the amount done."""
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)


def _run(pickled: bytes) -> Result:
    piece: Piece = cloudpickle.loads(pickled)
    return piece()


def _on_cores(pieces: Mapping[str, Piece], workers: int) -> _Finished:
    import loky

    pool = loky.get_reusable_executor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        futures = {pool.submit(piece): key for key, piece in pieces.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


def _follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when the parent is killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(pieces: Mapping[str, Piece], scheduler: str) -> _Finished:
    dask: Any = __import__("distributed")
    try:
        client = dask.Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}", file=sys.stderr)
        futures = {
            client.submit(_run, cloudpickle.dumps(piece), pure=False): key
            for key, piece in pieces.items()
        }
        for future in dask.as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()
            future.release()
