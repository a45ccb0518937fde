"""Measured throughput, in the field's two usual forms, as one value a second.

A JSON file lists periods, each with `duration_ms` and `bandwidth_kbps`. A text file has a line for
each sample: the time in seconds, and the throughput in Mbit/s since the line before.

In a text file, a step of over 10 seconds and over ten usual steps is a gap in the measurement, and
is cut down to a usual step. Licences, READMEs and traces of under a second are passed over.
"""

import json
import os
import re
from pathlib import Path

import numpy as np

from cora_gym.utils.checks import Array

_MOST_BYTES, _MOST_SECONDS = 200 * 10**6, 10**7
# A step of time is a gap in the measurement if it is longer than so many usual steps, and seconds.
_GAP_STEPS, _GAP_SECONDS = 10, 10.0
_LONGEST_STEP = 99.0  # In seconds. Samples that are usually further apart count milliseconds.
_TIME_ROUNDING = 1e-5  # In seconds. A difference of Unix times is off by less.
_NO_TRACES = re.compile(r"(?i)(licen[cs]e|readme|copying|notice|thumbs\.db|desktop\.ini)|.*\.md$")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # But not a spreadsheet's error, as #DIV/0!.
_BYTE_ORDER_MARKS = b"\xff\xfe", b"\xfe\xff"


def read_traces(path: str | os.PathLike[str]) -> list[Array]:
    """The traces of a folder and its subfolders, or of one file, in Mbit/s."""
    root = Path(path)
    if not root.exists():
        raise FileNotFoundError(f"there are no traces at {root}")
    files = [root] if root.is_file() else sorted(f for f in root.rglob("*") if _is_trace(f, root))
    traces = []
    for file in files:
        try:
            traces.append(_by_second(*_periods(_text(file))))
        except ValueError as error:
            raise ValueError(f"the trace {file} cannot be read: {error}") from None
    if not (traces := [each for each in traces if len(each)]):
        raise ValueError(f"{root} holds no trace of a second or more")
    if not any(each.any() for each in traces):
        raise ValueError(f"the throughput is 0 throughout the traces in {root}")
    return traces


def _is_trace(file: Path, root: Path) -> bool:
    hidden = any(part.startswith((".", "__")) for part in file.relative_to(root).parts)
    return file.is_file() and not hidden and not _NO_TRACES.match(file.name)


def _text(file: Path) -> str:
    if file.stat().st_size > _MOST_BYTES:
        raise ValueError(f"it has more than {_MOST_BYTES:,} bytes")
    content = file.read_bytes()
    return content.decode("utf-16" if content.startswith(_BYTE_ORDER_MARKS) else "utf-8-sig")


def _periods(text: str) -> tuple[Array, Array]:
    """Each period's seconds and its throughput."""
    seconds, throughput = (
        _from_json(text) if text.lstrip().startswith(("[", "{")) else _from_lines(text)
    )
    for name, values in ("duration", seconds), ("throughput", throughput):
        if not (valid := np.isfinite(values) & (values >= 0)).all():
            sample = valid.argmin()
            raise ValueError(f"sample {sample + 1} has a {name} of {values[sample]:g}")
    return seconds, throughput


def _from_json(text: str) -> tuple[Array, Array]:
    try:
        rows = [(each["duration_ms"], each["bandwidth_kbps"]) for each in json.loads(text)]
        seconds, throughput = np.array(rows, float).reshape(-1, 2).T / 1000
    except (KeyError, TypeError):
        raise ValueError("it must list periods with duration_ms and bandwidth_kbps") from None
    return seconds, throughput


def _from_lines(text: str) -> tuple[Array, Array]:
    rows = []
    for number, line in enumerate(text.splitlines(), start=1):
        if line.strip() and not _COMMENT.match(line):
            try:
                time, throughput = map(
                    float, re.split(r"\s*[,;]\s*|\s+", line.replace('"', "").strip())
                )
            except ValueError:
                raise ValueError(
                    f"line {number} must be two numbers, seconds and Mbit/s, not {line[:60]!r}"
                ) from None
            rows.append((time, throughput))
    times, throughputs = np.array(rows).reshape(-1, 2).T
    steps = np.diff(times)
    if (steps < 0).any():
        raise ValueError(f"its time runs backwards after {times[(steps < 0).argmax()]:g} s")
    # Nothing is known of a gap, so it is cut down to a usual step. An outage is logged as zeros.
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    if usual >= _LONGEST_STEP:
        raise ValueError(f"its samples are {usual:g} s apart; is its time in seconds?")
    gaps = steps > max(_GAP_STEPS * usual, _GAP_SECONDS)
    return np.where(gaps, usual, steps), throughputs[1:]


def _by_second(seconds: Array, throughput: Array) -> Array:
    """The mean over each whole second."""
    times, fetched = (
        np.concatenate([[0], part.cumsum()]) for part in (seconds, seconds * throughput)
    )
    if times[-1] > _MOST_SECONDS:
        raise ValueError(f"it lasts {times[-1]:.3g} s; is its time in seconds?")
    whole = np.arange(int(times[-1] + _TIME_ROUNDING) + 1)
    return np.asarray(np.maximum(np.diff(np.interp(whole, times, fetched)), 0))
