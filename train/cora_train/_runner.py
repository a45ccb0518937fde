"""The one runner of sweeps: independent pieces of work, on local cores or on a Dask cluster."""

import hashlib
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, as_completed
from contextlib import closing, contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from rich.console import Console
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from cora_gym._checks import Array, require_extra, whole
from cora_gym._files import atomic
from cora_train._own_code import nearby_code_by_value

Result = dict[str, Array]
# A piece carries all that it needs and returns plain arrays, so a worker needs no shared disk.
Piece = Callable[[], Result]
_Finished = Generator[tuple[str, Result], None, None]
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ONE_AT_A_TIME = threading.Lock()
_CONNECT_SECONDS = 10
_DIGEST = "_sha256"
_GO_ON = "finished work is kept, so run the same command again"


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
            _connect(self.scheduler).close()  # A wrong address fails before any work or folder.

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
        return ((key, _run(piece)) for key, piece in pieces.items())

    def _path(self, key: str) -> Path | None:
        name = hashlib.sha256(key.encode()).hexdigest()[:20]
        return self.folder / "pieces" / f"{name}.npz" if self.folder else None

    def _load(self, key: str) -> Result | None:
        if (path := self._path(key)) is None:
            return None
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
                result = dict(arrays)
            # Zip's own checksums do not notice an array that has dropped out of its directory.
            return result if result.pop(_DIGEST) == _digest(result) else None
        except Exception:  # Missing, or damaged in one of many ways, so it is done again.
            return None

    def _save(self, key: str, result: Result) -> None:
        if path := self._path(key):
            with atomic(path) as file:
                arrays: dict[str, Any] = {**result, _DIGEST: _digest(result)}
                np.savez(file, **arrays)


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on the terminal, if there is one. Call what it yields with the amount done."""
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)


def _digest(result: Result) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(result.items()):
        digest.update(f"{name}{np.shape(array)}".encode() + np.asarray(array).tobytes())
    return digest.hexdigest()


def _run(piece: Piece) -> Result:
    with threadpool_limits(1):  # The last bits of a sum depend on how many threads share it.
        return piece()


def _on_cores(pieces: Mapping[str, Piece], workers: int) -> _Finished:
    import loky
    from loky.process_executor import TerminatedWorkerError

    pool = loky.get_reusable_executor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        futures = {pool.submit(_run, piece): key for key, piece in pieces.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, TerminatedWorkerError):
            raise ChildProcessError(f"a worker died, perhaps short of memory; {_GO_ON}") from None
        raise


def _follow_parent(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _connect(scheduler: str) -> Any:
    dask: Any = __import__("distributed")
    try:
        return dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def _on_cluster(pieces: Mapping[str, Piece], scheduler: str) -> _Finished:
    dask: Any = __import__("distributed")
    version = metadata.version("cora-gym")
    with nearby_code_by_value():
        parcels = {key: cloudpickle.dumps(piece) for key, piece in pieces.items()}
    with _connect(scheduler) as client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}", file=sys.stderr)
        futures = {
            client.submit(_run_parcel, parcel, version, pure=False): key
            for key, parcel in parcels.items()
        }
        try:
            for future in dask.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()
        except dask.KilledWorker:
            raise ChildProcessError(f"several workers died on one piece; {_GO_ON}") from None
        except (CancelledError, dask.comm.CommClosedError):
            raise ConnectionError(f"lost the Dask scheduler at {scheduler}; {_GO_ON}") from None


def _run_parcel(parcel: bytes, version: str) -> Result:
    if (here := metadata.version("cora-gym")) != version:
        raise ValueError(f"a Dask worker has cora-gym {here}, but this machine has {version}")
    with _ONE_AT_A_TIME:  # A worker's threads would share global seeds and thread limits.
        return _run(cloudpickle.loads(parcel))
