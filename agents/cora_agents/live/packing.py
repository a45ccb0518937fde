"""A record as bytes: a checksum, a JSON index, and the raw arrays. Quicker to read than `.npz`."""

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from cora_agents.live.saving import Record

_START = struct.Struct("<II")  # The checksum of the rest, and the length of the index.


def pack(record: Record) -> bytes:
    plain: Record = {part: {} for part in record}
    index: list[Any] = []
    contents = []
    for part, values in record.items():
        for name, value in values.items():
            if isinstance(value, np.ndarray | np.generic):
                index.append((part, name, value.dtype.str, value.shape))
                contents.append(value.tobytes())
            else:
                plain[part][name] = value
    header = json.dumps([plain, index]).encode()
    body = b"".join([header, *contents])
    return _START.pack(zlib.crc32(body), len(header)) + body


def unpack(content: bytes) -> Record:
    """Raises ValueError if the bytes are damaged."""
    checksum, length = _START.unpack_from(content.ljust(_START.size, b"\1"))
    body = memoryview(content)[_START.size :]
    if zlib.crc32(body) != checksum:
        raise ValueError("its checksum is wrong")
    record, index = json.loads(bytes(body[:length]))
    for part, name, dtype, shape in index:
        array = np.frombuffer(body, dtype, math.prod(shape), length)
        record[part][name], length = array.reshape(shape).copy(), length + array.nbytes
    return dict(record)
