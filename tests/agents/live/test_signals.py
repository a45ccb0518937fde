"""Calls from a signal handler. A profile function stands in for it, so that it can run anywhere."""

import itertools
import sys
from contextlib import suppress

import numpy as np
import pytest

from cora_agents import Allocator


def interrupted(call, handler, at):
    """The call's result, and whether the handler ran: at the `at`-th chance in our own code.

    Python runs a handler as a function begins, or as one in C has returned.
    """
    chances = itertools.count()

    def profile(frame, event, _):
        ours = "cora_agents" in frame.f_code.co_filename
        if ours and event in ("call", "c_return") and next(chances) == at:
            handler()

    sys.setprofile(profile)
    try:
        return call(), next(chances) > at
    finally:
        sys.setprofile(None)


def test_a_save_is_whole_at_once_and_has_the_call_when_that_ends(line, either, tmp_path):
    live, path, total = either(pilot=1.0, budget=4), tmp_path / "saved", [0.0]

    def handler():
        live.save(path)
        saved = Allocator.load(path)  # As if the process ended here.
        seen.append((saved.users, saved.spent[0], len(saved._store.tickets().pending)))

    for at in itertools.count(0, 3):
        seen = []
        decision, ran = interrupted(lambda: live.allocate([0, 0]), handler, at)
        if not ran:
            break
        total.append(total[-1] + decision.amounts[0])
        ((users, spent, pending),) = seen
        assert len(total) - 2 <= users == pending
        assert spent == pytest.approx(total[users])
        assert at < 3 or Allocator.load(path).users == len(total) - 1
    assert len(total) > 20


def test_a_close_fails_no_call_that_is_on_record(line):
    line.journalled().close()
    returned = []
    for at in itertools.count(0, 5):
        live = line.load()
        try:
            decision, ran = interrupted(lambda live=live: live.allocate([0, 0]), live.close, at)
        except ValueError:
            assert at < 5  # It came before the call had begun.
            continue
        returned.append(decision.ticket)
        if not ran:
            break
        with pytest.raises(ValueError, match="closed"):
            live.allocate([0, 0])
    assert line.rows()["ticket"].tolist() == returned
    assert len(returned) > 20


def test_an_exit_from_a_handler_leaves_the_account_whole(line):
    live = line.journalled(pilot=1.0)
    for at in range(250):
        with suppress(SystemExit):
            interrupted(lambda: line.serve(live, 1), sys.exit, at)
    line.serve(live, 1)
    assert live.spent == pytest.approx(line.rows()["amounts"].sum())
    np.testing.assert_array_equal(line.rows()["number"], np.arange(live.users))


def test_a_handler_can_look_and_set_but_not_decide(line, either, caplog):
    live = either()

    def handler():
        assert live.status()["users"] == 0
        live.set_budget(-1)
        live.set_budget(2)
        with pytest.raises(RuntimeError, match="signal handler"):
            live.allocate([0, 0])

    assert interrupted(lambda: live.allocate([0, 0]), handler, 30)[1]
    assert (live.users, live.budget) == (1, 2)
    assert "from a signal handler has failed" in caplog.text
