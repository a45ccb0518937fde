"""An allocator's file: a NumPy archive of plain arrays and one JSON header. No pickle.

The record is `settings`, `account`, `tickets`, `site`, `problem`, `levels`, `scale`, and what the
agent has seen: `agent.answers`, `agent.prices` and so on. `agent.members` is only a cache. Format 3
adds the parts `options` and `quantity`, the limits on credit and by time, and the requests' ids.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cora_agents.live import format_1
from cora_gym.utils.files import atomic

FORMAT = 3
_KIND = "cora-gym allocator"
_DAMAGE = (
    KeyError,
    IndexError,
    TypeError,
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
Record = dict[str, dict[str, Any]]  # By part and name; a value is an array, or fit for JSON.


def write(path: str | os.PathLike[str], record: Record) -> None:
    header: dict[str, Any] = {"kind": _KIND, "format": FORMAT}
    arrays: dict[str, Any] = {}
    for part, values in record.items():
        own = {k: v for k, v in values.items() if isinstance(v, np.ndarray | np.generic)}
        header[part] = {k: v for k, v in values.items() if k not in own}
        arrays |= {f"{part}.{k}": v for k, v in own.items()}
    with atomic(path) as file:
        np.savez_compressed(file, header=json.dumps(header), **arrays)


@contextmanager
def read(path: str | os.PathLike[str]) -> Iterator[Record]:
    """Yield what the file holds. A fault in it, even one that the block finds, is a ValueError."""
    content, version = Path(path).read_bytes(), FORMAT
    try:
        with zipfile.ZipFile(io.BytesIO(content)), np.load(io.BytesIO(content)) as archive:
            arrays = dict(archive)
        record = json.loads(arrays.pop("header").item())
        if record["kind"] != _KIND:
            raise ValueError("it is a file of another kind")
        if (version := int(record["format"])) <= FORMAT:
            for key, array in arrays.items():
                part, _, name = key.partition(".")
                record[part] = record[part] | {name: array} if name else array
            yield format_1.migrate(record) if version == 1 else record
    except _DAMAGE as error:
        raise ValueError(f"{path} is not a saved allocator, or it is damaged ({error})") from None
    if version > FORMAT:
        raise ValueError(f"{path} has format {version}; upgrade cora-gym to read it")
