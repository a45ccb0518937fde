"""A write buffer that is missing, damaged or deleted in use, and states that only look so."""

import os
import shutil
import sqlite3
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest

import cora_train
from cora_agents.live.journal import buffer, keeper, reading, upkeep
from cora_agents.live.journal.database import Database
from cora_agents.live.journal.entries import flush

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*fork:DeprecationWarning")


def buffer_of(journal):
    return journal.with_name(f"{journal.name}-buffer")


def headers(content):
    """The offsets in a first lap. The last is the end mark's."""
    offsets = [0]
    while length := struct.unpack_from("<I", content, offsets[-1] + 8)[0]:
        offsets.append(offsets[-1] + 16 + length)
    return offsets


def until(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def refused_close(live, what="deleted or replaced"):
    with pytest.raises(OSError, match=f"was {what} while in use"):
        live.close()


def assert_whole(line, tickets, path=None):
    records = reading.read([path or line.journal])
    assert (records.columns["ticket"].tolist(), records.lost) == ([*tickets], ())
    assert line.load(path).users == len(tickets)


@pytest.mark.parametrize("first", ["audit", "load", "join"])
@pytest.mark.parametrize("damage", ["deleted", "emptied", "flipped"])
def test_audit_and_load_both_report_a_loss_until_it_is_acknowledged(line, killed, first, damage):
    with line.journalled() as live:
        line.serve(live, 10)
    line.serve(line.load(), 20, answer=False)
    line.journal = killed(line.journal)
    content = bytearray((file := buffer_of(line.journal)).read_bytes())
    content[-100] ^= 1
    file.unlink() if damage == "deleted" else file.write_bytes(content * (damage == "flipped"))
    kept = 29 if damage == "flipped" else 10
    message = f"After {kept} decisions, .* calls.* are lost"
    for way in first, "audit", "load":
        if way == "audit":
            result = cora_train.audit(line.journal)
            assert result.table.users.sum() == kept
            assert sum("are lost" in warning for warning in result.warnings) == 1
        else:
            with pytest.warns(RuntimeWarning, match=message):
                live = line.load() if way == "load" else line.journalled()
            assert live.users == kept
    line.serve(live, 1)
    line.journal.with_name("live.db-lost").unlink()
    assert line.load().users == kept + 1


def test_a_flipped_bit_is_reported_exactly_if_it_costs_an_entry(line, killed):
    line.serve(line.journalled(), 6, answer=False)
    content = buffer_of(line.journal).read_bytes()
    offsets, rng = headers(content), np.random.default_rng(0)
    in_headers = [offsets[entry] + byte for entry in (0, 4, 5, 6) for byte in (0, 7, 8, 11, 12)]
    for place in *in_headers, *rng.integers(len(content), size=15):
        damaged, copy = bytearray(content), killed(line.journal)
        damaged[place] ^= 1 << rng.integers(8)
        buffer_of(copy).write_bytes(damaged)
        records, kept = reading.read([copy]), np.searchsorted(offsets, place, "right") - 1
        assert (len(records.columns["number"]), len(records.lost)) == (kept, kept < 6)


@pytest.mark.parametrize("size", [3000, buffer.SIZE])
def test_a_torn_last_entry_and_earlier_laps_are_no_loss(line, killed, monkeypatch, size):
    monkeypatch.setattr(buffer, "SIZE", size)
    live, rng = line.journalled(), np.random.default_rng(size)
    tickets = [*line.serve(live, 30)[1]]
    for seed in range(12):
        flush(live._store.database)
        copy, start = killed(line.journal), live._store._ledger._at.offset % size
        tickets.append(line.serve(live, 1, seed, answer=False)[1][0])
        with buffer_of(copy).open("r+b") as file:
            file.seek(start)
            file.write(buffer_of(line.journal).read_bytes()[start:][: rng.integers(200)])
        assert_whole(line, tickets[:-1], copy)


def test_damage_is_found_across_the_end_of_a_lap(line, killed, monkeypatch):
    monkeypatch.setattr(buffer, "SIZE", 3000)
    live = line.journalled()
    line.serve(live, 20)
    for seed in range(12):
        flush(live._store.database)
        start = live._store._ledger._at.offset % 3000
        line.serve(live, 1, seed)
        content = bytearray(buffer_of(copy := killed(line.journal)).read_bytes())
        content[start + 30] ^= 1
        buffer_of(copy).write_bytes(content)
        assert len(reading.read([copy]).lost) == 1


def test_a_backup_that_several_open_at_once_has_lost_nothing(line, tmp_path):
    tickets = line.serve(live := line.journalled(), 20)[1]
    flush(live._store.database)
    for name in "abcd":
        with (
            closing(sqlite3.connect(copy := tmp_path / name)) as target,
            closing(sqlite3.connect(line.journal)) as source,
        ):
            source.backup(target)
        with closing(sqlite3.connect(copy)) as reader, ThreadPoolExecutor(3) as pool:
            reader.execute("SELECT * FROM head").fetchall()
            assert (tmp_path / f"{name}-wal").exists()
            list(pool.map(assert_whole, [line] * 3, [tickets] * 3, [copy] * 3))


def test_a_journal_that_is_made_or_busy_has_lost_nothing(line, monkeypatch):
    monkeypatch.setattr(buffer, "SIZE", 5000)
    with ThreadPoolExecutor(3) as pool:
        serving = [pool.submit(lambda: line.serve(line.journalled(), 300)) for _ in range(3)]
        while not all(each.done() for each in serving):
            with suppress(FileNotFoundError, ValueError):  # It is not made yet.
                assert not reading.read([line.journal]).lost
    assert_whole(line, sorted(np.concatenate([each.result()[1] for each in serving])))


@pytest.mark.parametrize("started", [False, True])
def test_the_upkeep_saves_a_deleted_buffer_and_stops_every_allocator(line, monkeypatch, started):
    """A keeper that starts after the deletion cannot open the buffer."""
    go, running = threading.Event(), threading.Event()
    monkeypatch.setattr(
        upkeep, "keep", lambda path, stop, _: go.wait() and keeper.keep(path, stop, running.set)
    )
    first, second = line.journalled(), line.load()
    if started:
        go.set()
        assert running.wait(60)
    tickets = [*line.serve(first, 10)[1], *line.serve(second, 10)[1]]
    buffer_of(line.journal).unlink()
    go.set()
    until(lambda: buffer_of(line.journal).exists() and buffer_of(line.journal).stat().st_size)
    for live in first, second:
        for call in lambda x: x.allocate([0, 0]), lambda x: x.feedback(tickets[0], True):
            with pytest.raises(OSError, match="deleted or replaced while in use"):
                call(live)
    tickets += [*line.serve(line.load(), 5)[1]]
    refused_close(first)
    refused_close(second)
    assert_whole(line, tickets)


@pytest.mark.parametrize("then", ["close", "serve", "fork"])
def test_with_no_keeper_at_work_a_deleted_buffer_loses_nothing(line, no_keeper, then):
    tickets = [*line.serve(live := line.journalled(), 10)[1]]
    assert live._store._upkeep._ready.wait(60)
    buffer_of(line.journal).unlink()
    for refused in line.load, line.rows:
        with pytest.raises(OSError, match="while in use"):
            refused()
    if then == "fork":
        os.waitpid(os.fork() or os._exit(0), 0)
    if then != "close":
        with pytest.raises(OSError, match="while in use"):
            tickets.extend(live.allocate([0, 0]).ticket for _ in range(300))
    refused_close(live)
    assert_whole(line, tickets)


@pytest.mark.parametrize("what", ["deleted or replaced", "damaged"])
def test_a_buffer_that_is_replaced_or_damaged_in_use_is_an_error_and_a_loss(line, no_keeper, what):
    line.serve(live := line.journalled(), 10)
    file = buffer_of(line.journal)
    if what == "damaged":
        with file.open("r+b") as opened:
            opened.write(b"\xff")
    else:
        shutil.copy(file, file.with_name("copy")).replace(file)
    with pytest.raises(OSError, match=f"was {what} while in use"):
        line.serve(live, 200)
    with pytest.raises(OSError, match="while in use"):
        live.allocate([0, 0])
    refused_close(live, what)
    assert len(reading.read([line.journal]).lost) == 1


@pytest.mark.parametrize("silence", [None, 5])
@pytest.mark.parametrize("age", [0, 50])
def test_an_archive_takes_no_answer_from_those_who_lag(line, no_keeper, clock, silence, age):
    """With `age`, the gap is at the feed's start and later answers remain."""
    busy, idle = line.journalled(silence=silence), line.load()
    plain = line.allocator()._store.model
    with closing(Database(line.journal)) as database:
        lagging = keeper.Keeper(database)
        for seed in range(3):
            for x in line.users(40, seed):
                amounts, ticket = busy.allocate(x)
                busy.feedback(ticket, complained := line.complains(x, amounts))
                plain.learn([((x + [0, 1] * amounts).tobytes(), complained, None)])
            clock.now += 30
            busy.set_shares()  # It settles the tickets.
            if seed == 1:
                assert busy.archive(line.journal.with_name("old"), older_than=age) == 80 - age * 0.8
        lagging.step()
    for live in busy, idle:
        live._store._ledger.refresh()
        assert live.users == 120
    for model in busy._store.model, idle._store.model, lagging._replica.model:
        np.testing.assert_allclose(model.agent.weights, plain.agent.weights)
