"""Where a piece runs: in this process, in local workers, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from cora_gym.utils import source as _source
from cora_gym.utils.checks import Array
from cora_train.runner.data_files import Inputs, watching
from cora_train.runner.pickling import CannotTravel, Parcel, pack, unpacked
from cora_train.runner.progress import relayed
from cora_train.runner.provenance import worker_code

Result = dict[str, Array]
# A piece carries all that it needs and returns plain arrays, so a worker needs no shared disk.
Piece = Callable[[], Result]


class Done(NamedTuple):
    result: Result
    inputs: Inputs


# A text says why no worker can do that piece.
Finished = Generator[tuple[str, Done | str], None, None]
Hear = Callable[[str, str], None]  # Takes a piece's key, and what its worker is doing.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ONE_AT_A_TIME = threading.Lock()
_CONNECT_SECONDS = 10
_GO_ON = "finished work is kept, so run the same command again"
_EDITED = "cora-gym's files have changed since it was imported"
_TICKETS, _READING = itertools.count(), threading.Lock()
_to_parent: Any = None  # In a local worker, its end of `_pipe`.


def run(piece: Piece) -> Done:
    # The last bits of a sum depend on how many threads share it.
    with threadpool_limits(1), watching() as inputs:
        return Done(piece(), inputs())


def on_cores(pieces: Mapping[str, Piece], workers: int, hear: Hear) -> Finished:
    import loky
    from loky.process_executor import TerminatedWorkerError

    if (source := _source.running()) != _source.imported():
        yield from ((key, _EDITED) for key in pieces)
        return
    reader, writer = _pipe()
    pool = loky.get_reusable_executor(
        workers, initializer=_follow_parent, initargs=(os.getpid(), writer), env=_ONE_THREAD
    )
    waiting, futures, keys = list(pieces)[::-1], dict[Any, str](), dict[int, str]()
    try:
        while waiting or futures:
            # Only a few are packed at once, since each may hold a large table.
            while waiting and len(futures) < 2 * workers:
                key = waiting.pop()
                if isinstance(parcel := _packed(pieces[key]), str):
                    yield key, parcel
                else:
                    keys[ticket := next(_TICKETS)] = key
                    job = parcel, ticket, source, Path.cwd(), sys.path
                    futures[pool.submit(_run_locally, *job)] = key
            for future in wait(futures, 0.5, FIRST_COMPLETED).done:
                yield futures.pop(future), future.result()
            with _READING:
                while reader.poll():
                    ticket, text = reader.recv()
                    if ticket in keys:  # Or it is left from an earlier call.
                        hear(keys[ticket], text)
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, TerminatedWorkerError):
            raise ChildProcessError(f"a worker died, perhaps short of memory; {_GO_ON}") from None
        raise


@cache
def _pipe() -> tuple[Any, Any]:
    """For local workers' progress. Their messages are short, so each is written atomically."""
    return multiprocessing.Pipe(duplex=False)


def _follow_parent(parent: int, pipe: Any) -> None:
    """Make this worker leave Ctrl-C to its parent, and end when the parent is killed."""
    global _to_parent
    _to_parent = pipe

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _run_locally(
    parcel: Parcel, ticket: int, source: str, folder: Path, path: list[str]
) -> Done | str:
    os.chdir(folder)  # A worker outlives the call that started it.
    sys.path[:] = path
    if _source.imported() != source:
        return _EDITED
    return _run_parcel(parcel, lambda text: _to_parent.send((ticket, text)))


def connect(scheduler: str) -> Any:
    dask: Any = __import__("distributed")
    try:
        return dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}: {error}") from None


def on_cluster(pieces: Mapping[str, Piece], scheduler: str, hear: Hear) -> Finished:
    dask: Any = __import__("distributed")
    code, parcels = worker_code(), {key: _packed(piece) for key, piece in pieces.items()}
    with connect(scheduler) as client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}", file=sys.stderr)
        topic = f"cora-progress-{uuid.uuid4().hex}"
        client.subscribe_topic(topic, lambda event: hear(*event[1]))
        futures = {
            client.submit(_remote_entry(topic, key), code, *parcel, pure=False): key
            for key, parcel in parcels.items()
            if not isinstance(parcel, str)
        }
        yield from ((key, why) for key, why in parcels.items() if isinstance(why, str))
        try:
            for future in dask.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()
        except dask.KilledWorker:
            raise ChildProcessError(f"several workers died on one piece; {_GO_ON}") from None
        except (CancelledError, dask.comm.CommClosedError):
            raise ConnectionError(f"lost the Dask scheduler at {scheduler}; {_GO_ON}") from None


def _remote_entry(topic: str, key: str) -> Callable[..., Done | str]:
    """An inner function travels by value, so even a worker without this module can refuse."""

    def enter(code: dict[str, str], *parcel: Any) -> Any:
        advice = "install the same for the command and the workers, and start them again"
        try:
            from cora_train.runner import workers as there

            found, unpack = there.worker_code(), there._run_parcel  # type: ignore[attr-defined]
        except (ImportError, AttributeError):
            raise ValueError(f"a Dask worker has another cora-gym, or none; {advice}") from None
        for name, ours in code.items():
            if found.get(name) != ours:
                raise ValueError(
                    f"a Dask worker has {name} {found.get(name)}, but this machine has {ours}; "
                    + advice
                )
        worker = __import__("distributed").get_worker()
        return unpack(parcel, lambda text: worker.log_event(topic, (key, text)))

    return enter


def _packed(piece: Piece) -> Parcel | str:
    try:
        return pack(piece)
    except CannotTravel as why:
        return str(why)


def _run_parcel(parcel: tuple[Any, ...], send: Callable[[str], None]) -> Done | str:
    try:
        # A Dask worker's threads would share modules, global seeds and thread limits.
        with _ONE_AT_A_TIME, relayed(send), unpacked(Parcel(*parcel)) as piece:
            return run(piece)
    except CannotTravel as why:
        return str(why)
