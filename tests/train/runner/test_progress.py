"""Slow work says what it is doing. Here it waits until it has been heard, so nothing is timed."""

import io
import os
import subprocess
import sys
import threading
import time
from functools import partial
from itertools import pairwise

import numpy as np
import pytest

from cora_train.runner import progress
from cora_train.runner.progress import Phase, phase
from cora_train.runner.runner import Runner


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Returns a function that sends standard error to a buffered file, with short intervals."""
    monkeypatch.delenv("CORA_PROGRESS")
    for name in ("_TICK", "_SLOW", "_GAP"):
        monkeypatch.setattr(progress, name, 0.005)
    with (path := tmp_path / "stderr").open("w") as stream:
        yield lambda: monkeypatch.setattr(sys, "stderr", stream) or path


def until(path, text):
    deadline = time.monotonic() + 60
    while text not in path.read_text():
        assert time.monotonic() < deadline, path.read_text()
        time.sleep(0.005)


def long_piece(path):
    with phase("ooqra", 1000, "slots", lambda: 250):
        until(path, "of 2 pieces: ooqra, 250 of 1,000 slots\n")
    return {"done": np.array(True)}


def lines_at(monkeypatch, seconds, phases):
    """The times of a heartbeat's lines under a simulated clock. `phases` takes the time."""
    written, work = [], progress._Work()
    monkeypatch.setattr(progress, "_write", lambda line: written.append((now, line)))
    heartbeat = progress._Heartbeat(work)
    heartbeat._start = heartbeat._last = 0
    for now in np.arange(0, seconds, 0.5):
        work.phases = phases(now)
        heartbeat.tick(now)
    return dict(written)


def test_the_gaps_are_short_at_first_and_hours_do_not_flood(monkeypatch):
    lines = lines_at(monkeypatch, 3 * 3600, lambda now: [Phase("Trials", start=now // 3 * 3)])
    assert min(lines) == 2.5
    assert all(b - a <= (10 if a < 240 else 60) for a, b in pairwise(lines))
    assert len(lines) < 260
    assert lines[max(lines)].startswith("[2:59:")


def test_a_new_slow_phase_is_named_at_once_and_quick_ones_add_up(monkeypatch):
    def phases(now):
        return [Phase("", start=0), Phase("b", start=4) if now >= 4 else Phase("a", start=0)]

    assert lines_at(monkeypatch, 9, phases) == {2.5: "[0:00:02] a\n", 6.5: "[0:00:06] b\n"}
    assert list(lines_at(monkeypatch, 20, lambda now: [Phase(str(now), start=now)])) == [8, 16]


def test_lines_are_plain_and_flushed_and_end_with_the_work(log, capsys):
    path = log()
    with pytest.raises(KeyboardInterrupt), phase("Fitting", 4, "steps") as done:
        done(1)
        with phase("a\x1b[2J\r\nname"):
            until(path, "] Fitting, 1 of 4 steps: a [2J  name\n")
            raise KeyboardInterrupt
    assert "progress" not in [thread.name for thread in threading.enumerate()]
    assert not capsys.readouterr().out


def test_quick_work_and_the_switch_say_nothing(log, monkeypatch):
    path = log()
    with monkeypatch.context() as patch:
        patch.setenv("CORA_PROGRESS", "0")
        with phase("Silenced"):
            time.sleep(0.05)
    for name in ("_SLOW", "_GAP"):
        monkeypatch.setattr(progress, name, 600)
    with phase("Quick"):
        time.sleep(0.05)
    assert not path.read_text()


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_closed_or_missing_stream_does_not_end_the_heartbeat(log, monkeypatch):
    (closed := io.StringIO()).close()
    for stream in (closed, None):
        monkeypatch.setattr(sys, "stderr", stream)
        with phase("Going on", 2, "steps"):
            time.sleep(0.03)
            until(log(), "Going on")


def test_a_reader_that_has_left_does_not_change_the_exit_status():
    code = "from cora_train.runner.progress import _write; _write('line\\n')"
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as broken:
        assert subprocess.run([sys.executable, "-c", code], stderr=broken).returncode == 0


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_long_piece_says_how_far_it_is(log, workers):
    piece = partial(long_piece, log())
    assert Runner(workers).run({"a": piece, "b": piece}, "Trials")["b"]["done"]


@pytest.mark.slow
def test_so_does_one_on_a_cluster(log):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        piece = partial(long_piece, log())
        results = Runner(scheduler=cluster.scheduler_address).run({"a": piece, "b": piece}, "Runs")
    assert results["b"]["done"]


def test_a_command_names_its_phases(cora, monkeypatch):
    seen, real = set(), progress.Phase
    monkeypatch.setattr(progress, "Phase", lambda *given: seen.add(given[0]) or real(*given))
    done = cora("compare", "--agents", "uniform", "--horizon", 20, "--trials", 2, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert {progress.LOADING, "Comparing", "Bounds", "Trials", progress.WRITING} <= seen
