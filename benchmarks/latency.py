"""The time that a live `Allocator` takes for a call, on the users of `CORA-v0`.

python benchmarks/latency.py [--users 60000] [--agents adaptive,ooqra] [--folder DIR]
python benchmarks/latency.py --reopen 1000000

Run it on a quiet machine with a core for each process and one for the keeper. The journals go in
a temporary folder inside `--folder`, so name one on the disk that you will use.

"The machine's floor" is `ooqra` with no journal, for as many seconds as the run of one process: its
calls all do the same short work, so its longest is the machine's doing. A call "slept" if it gave
up the processor to wait, as for a disk or a lock; one that the system interrupted did not.
"""

import argparse
import itertools
import multiprocessing
import os
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import gymnasium as gym
import numpy as np

from cora_agents import Allocator
from cora_agents.live.account import Account

ENV = gym.make("CORA-v0")
SCENARIO, HISTORY = ENV.unwrapped.scenario, ENV.reset(seed=0)[1]
SCENARIO.complaint(np.zeros(2))  # Loads its kernel.
SITE = {"coefficients": SCENARIO.coefficients, "caps": [40], "budget": [10]}
THREAD = getattr(resource, "RUSAGE_THREAD", resource.RUSAGE_SELF)
COLUMNS = (
    *("Median `allocate` µs", "Median `feedback` µs", "99.9% µs", "Longest µs"),
    *("Longest on the processor µs", "Calls that slept", "Decisions a second"),
)


def serve(allocator, users, seed=0):
    """(users, 2 calls, 3): the seconds that passed, this thread's own, and how often it slept."""
    rng, times = np.random.default_rng(seed), np.empty((users, 2, 3))

    def timed(row, call, *arguments):
        slept = resource.getrusage(THREAD).ru_nvcsw
        own, start = time.thread_time(), time.perf_counter()
        result = call(*arguments)
        passed, own = time.perf_counter() - start, time.thread_time() - own
        row[:] = passed, own, resource.getrusage(THREAD).ru_nvcsw - slept
        return result

    for row, features in zip(times, SCENARIO.users(rng, users), strict=True):
        amounts, ticket = timed(row[0], allocator.allocate, features)
        complained = rng.random() < SCENARIO.complaint(features + SCENARIO.coefficients @ amounts)
        timed(row[1], allocator.feedback, ticket, complained)
    return times


def worker(journal, users, seed, start, results):
    with Allocator.load(journal) as allocator:
        start.wait()
        results.put(serve(allocator, users, seed))


def kept(agent, journal):
    """An allocator whose process keeps the journal, once the keeper has started."""
    allocator = Allocator(**HISTORY, **SITE, agent=agent, journal=journal)
    serve(allocator, 200, seed=8)
    while not journal.with_name(f"{journal.name}-model").exists():
        time.sleep(0.05)
    return allocator


def in_processes(journal, users, processes):
    context = multiprocessing.get_context("spawn")
    start, results = context.Barrier(processes), context.Queue()
    jobs = [(journal, users // processes, seed, start, results) for seed in range(processes)]
    workers = [context.Process(target=worker, args=job) for job in jobs]
    for each in workers:
        each.start()
    times = [results.get() for _ in workers]
    for each in workers:
        each.join()
    return times


def in_turns(*allocators):
    """Each one's median µs for `allocate`, `feedback` and both. A slow spell hits all alike."""
    rounds = [[serve(each, 100, seed)[..., 0] for each in allocators] for seed in range(100, 130)]
    times = 1e6 * np.concatenate(rounds, axis=1)
    return np.median(np.dstack([times, times.sum(axis=2)]), axis=1)


def floor(seconds):
    allocator, parts = Allocator(**HISTORY, **SITE, agent="ooqra"), []
    serve(allocator, 2000, seed=9)
    while seconds > 0:
        parts.append(serve(allocator, 1000, len(parts)))
        seconds -= parts[-1][..., 0].sum()
    return [np.concatenate(parts)]


def refit_time(allocator):
    """The median µs of the next nine refits. They are made here, apart from any call."""
    agent, seeds, times = allocator._store.model.agent, itertools.count(200), []
    agent._defers_refits = True
    for _ in range(9):
        while not agent._refit_due():
            serve(allocator, 10, next(seeds))
        start = time.perf_counter()
        agent._refit()
        times.append(time.perf_counter() - start)
    return 1e6 * np.median(times)


def row(agent, label, parts):
    """Prints it, and returns the longest call's µs."""
    rate = sum(len(part) / part[..., 0].sum() for part in parts)
    passed, own, slept = np.concatenate(parts).transpose(2, 0, 1)
    times = [*np.median(passed, axis=0), np.quantile(passed, 0.999), passed.max(), own.max()]
    cells = [*(1e6 * each for each in times), np.count_nonzero(slept), rate]
    print(f"| {agent} | {label} | {' | '.join(f'{cell:,.0f}' for cell in cells)} |", flush=True)
    return 1e6 * passed.max()


def calls(agents, users, folder):
    print(f"| Agent | Journal | {' | '.join(COLUMNS)} |\n| --- | --- |{' ---: |' * len(COLUMNS)}")
    verdicts = []
    for agent in agents:
        plain = Allocator(**HISTORY, **SITE, agent=agent)
        serve(plain, 2000, seed=9)  # Without a journal, the first calls load the kernels.
        row(agent, "none", [serve(plain, users // 3)])
        with kept(agent, journal := folder / f"{agent}-1.db") as allocator:
            longest = row(agent, "1 process", one := in_processes(journal, users, 1))
            allocator.save(folder / "twin.npz")  # The same fit, which takes as long to ask.
            slower, faster = in_turns(allocator, Allocator.load(folder / "twin.npz"))
        with kept(agent, journal := folder / f"{agent}-2.db"):
            row(agent, "2 processes", in_processes(journal, users, 2))
        least = row("the machine's floor", "none", floor(one[0][..., 0].sum()))
        verdicts.append(
            "{}: a journal makes the median `allocate` {:.2f} times as long, `feedback` {:.2f}, "
            "and both together {:.2f} (at most 2). ".format(agent, *slower / faster)
            + f"It adds {slower[2] - faster[2]:.0f} µs a user."
        )
        if plain._store.model.agent._has_refits:
            refit = refit_time(plain)
            verdicts.append(
                f"{agent}: a refit takes {refit / 1e3:.1f} ms, and the longest call of one process "
                f"with a journal {longest / refit:.2f} of that (under 0.1). The machine's floor is "
                f"{least / refit:.2f}."
            )
    print("", *verdicts, sep="\n")


def reopen(decisions, folder):
    """A thousand decisions and answers are copied until there are enough."""
    journal, block = folder / "large.db", 1000
    with Allocator(**HISTORY, **SITE, journal=journal) as allocator:
        serve(allocator, block)
    with closing(sqlite3.connect(journal)) as database, database:
        for table, shifted in ("decisions", 1), ("answers", 2):
            first = database.execute(f"SELECT * FROM {table}").fetchall()
            database.executemany(
                f"INSERT INTO {table} VALUES ({', '.join('?' * len(first[0]))})",
                (
                    (*(each + shift for each in row[:shifted]), *row[shifted:])
                    for shift in range(block, decisions, block)
                    for row in first
                ),
            )
        (count,) = database.execute("SELECT count(*) FROM decisions").fetchone()
        account = Account.from_bytes(database.execute("SELECT account FROM head").fetchone()[0])
        account.users, account.spent = count, account.spent * count / block
        database.execute("UPDATE head SET account = ?, answers = ?", (bytes(account), count))
    print(f"{count:,} decisions take {journal.stat().st_size / 1e6:,.0f} MB.")
    script = "import cora_agents, sys; cora_agents.Allocator.load(sys.argv[1]).allocate([0, 0])"
    cache = journal.with_name("large.db-model")
    cache.unlink()
    for case in "without", "with":
        start, own = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run([sys.executable, "-c", script, journal], check=True)
        seconds, own = time.perf_counter() - start, sum(os.times()[2:4]) - own
        print(f"A new process, {case} the model file: {seconds:.1f} s, {own:.1f} on the processor.")
        with Allocator.load(journal):
            while not cache.exists():
                time.sleep(0.1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=60_000)
    parser.add_argument("--agents", default="adaptive,ooqra")
    parser.add_argument("--folder", default=".")
    parser.add_argument("--reopen", type=int, metavar="DECISIONS")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as temporary:
        if options.reopen:
            reopen(options.reopen, Path(temporary))
        else:
            calls(options.agents.split(","), options.users, Path(temporary))
