"""The one runner of sweeps: independent pieces of work, on local cores or on a Dask cluster."""

import hashlib
import io
import multiprocessing
import warnings
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cora_gym.utils.checks import require_extra, whole
from cora_gym.utils.files import atomic
from cora_train.runner import data_files as _inputs
from cora_train.runner import workers as _workers
from cora_train.runner.fingerprint import forget_results
from cora_train.runner.progress import phase
from cora_train.runner.provenance import worker_code
from cora_train.runner.workers import Done, Finished, Hear, Piece, Result

__all__ = ["ERROR", "Piece", "Result", "Runner"]

_DIGEST = "_sha256"
ERROR = "_error"  # A result with this key is not stored, so its piece is tried again.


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
            with phase("Connecting to the scheduler"):
                _workers.connect(self.scheduler).close()  # A wrong address fails before any work.

    def run(self, pieces: Mapping[str, Piece], title: str) -> dict[str, Result]:
        """The result of each piece, in order. Within a folder, a key must name its work fully."""
        results, heard = dict[str, Result](), dict[str, str]()
        with phase(title, len(pieces), "pieces", results.__len__) as shown:
            results |= {key: result for key in pieces if (result := self.load(key)) is not None}
            todo = {key: piece for key, piece in pieces.items() if key not in results}
            forget_results(*todo.values())
            # Of the pieces that workers are busy with, the one that they reported on first.
            shown.detail = lambda: next(
                (t for k, t in heard.copy().items() if k not in results), ""
            )
            with closing(self._start(todo, heard.__setitem__)) as finished:
                for key, done in finished:
                    if isinstance(done, str):
                        reason, done = done, _run(todo[key])
                        message = f"this process does the workers' part: {reason}"
                        warnings.warn(message, stacklevel=1)
                    self._save(key, done)
                    results[key] = done.result
        return {key: results[key] for key in pieces}

    def _start(self, pieces: Mapping[str, Piece], hear: Hear) -> Finished:
        import loky

        workers = min(self.workers or loky.cpu_count(), len(pieces))
        if workers > 1 and self.scheduler is None and multiprocessing.current_process().daemon:
            if self.workers:
                raise ValueError("a process of a Pool cannot start workers; pass workers=1")
            workers = 1
        if pieces and self.scheduler is not None:
            return _workers.on_cluster(pieces, self.scheduler, hear)
        if workers > 1:
            return _workers.on_cores(pieces, workers, hear)
        return ((key, _run(piece)) for key, piece in pieces.items())

    def _path(self, key: str) -> Path | None:
        name = hashlib.sha256(key.encode()).hexdigest()[:20]
        return self.folder / "pieces" / f"{name}.npz" if self.folder else None

    def load(self, key: str) -> Result | None:
        """The stored result, if there is one and it is whole."""
        if (path := self._path(key)) is None:
            return None
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
                result = dict(arrays)
            # Zip's own checksums do not notice an array that has dropped out of its directory.
            return result if result.pop(_DIGEST) == self._digest(result) else None
        except Exception:  # Missing, or damaged in one of many ways, so it is done again.
            return None

    def store(self, key: str, result: Result) -> None:
        self._save(key, Done(result, {}))

    def _save(self, key: str, done: Done) -> None:
        if self.folder and ERROR not in done.result and (path := self._path(key)):
            _inputs.record(self.folder, done.inputs)
            with atomic(path) as file:
                arrays: dict[str, Any] = {**done.result, _DIGEST: self._digest(done.result)}
                np.savez(file, **arrays)

    def _digest(self, result: Result) -> str:
        digest = hashlib.sha256(self._code.encode())
        for name, array in sorted(result.items()):
            digest.update(f"{name}{np.shape(array)}".encode() + np.asarray(array).tobytes())
        return digest.hexdigest()

    @cached_property
    def _code(self) -> str:
        """In each checksum, since a command of other code may still be writing to the folder."""
        return repr(worker_code())


def _run(piece: Piece) -> Done:
    return _workers.run(piece)
