import os
import signal
from functools import partial

import numpy as np
import pytest

from cora_train.runner.runner import Runner


def counted(calls, number):
    calls.append(number)
    return {"value": np.array([number, 0.5]), "flag": np.array(True)}


def pieces(calls, count=3):
    return {f"piece {i}": partial(counted, calls, i) for i in range(count)}


def test_only_new_pieces_are_run_and_the_order_is_kept(tmp_path):
    runner, calls = Runner(1, folder=tmp_path), []
    runner.run({"piece 1": pieces(calls)["piece 1"]}, "first")
    results = runner.run(pieces(calls), "second")
    assert calls == [1, 0, 2]
    assert [result["value"][0] for result in results.values()] == [0, 1, 2]
    assert list(results["piece 1"]) == ["value", "flag"]


def test_work_before_a_failure_is_kept(tmp_path):
    runner, calls = Runner(1, folder=tmp_path), []
    with pytest.raises(ZeroDivisionError):
        runner.run(pieces(calls) | {"bad": lambda: 1 / 0}, "first")
    runner.run(pieces(calls), "second")
    assert calls == [0, 1, 2]


def test_no_damage_to_a_piece_changes_its_result(tmp_path):
    runner, calls = Runner(1, folder=tmp_path), []
    runner.run(pieces(calls, 1), "whole")
    (path,) = (tmp_path / "pieces").iterdir()
    whole = path.read_bytes()
    for at, byte in enumerate(whole):
        path.write_bytes(whole[:at] + bytes([byte ^ 0xFF]) + whole[at + 1 :])
        if (stored := runner.load("piece 0")) is not None:
            assert {k: v.tolist() for k, v in stored.items()} == {"value": [0, 0.5], "flag": True}
    for damaged in (b"", b"text", whole[:-30]):
        path.write_bytes(damaged)
        assert runner.run(pieces(calls, 1), "again")["piece 0"]["value"].tolist() == [0, 0.5]
    assert calls == [0, 0, 0, 0]


@pytest.mark.parametrize("workers", [0, -1, 1.5])
def test_a_bad_count_of_workers_is_refused(workers):
    with pytest.raises(ValueError, match="workers must be a whole number"):
        Runner(workers)


@pytest.mark.slow
def test_a_local_worker_that_dies_gives_a_plain_error():
    def die(tests=os.getpid()):  # noqa: B008
        assert os.getpid() != tests
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(ChildProcessError, match=r"a worker died.*same command"):
        Runner(2).run({"a": die, "b": die}, "doomed")
