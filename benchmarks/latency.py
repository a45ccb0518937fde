"""The time that a live `Allocator` takes for a call, on the users of `CORA-v0`.

python benchmarks/latency.py [--users 30000] [--agents adaptive,ooqra] [--folder DIR]
python benchmarks/latency.py --reopen 1000000

It checks what a journal must meet, and exits with 1 if it does not:

- No call waits for a refit: none is made in the calls' process, while the keeper's arrive.
- The median for a user's two calls is within 2.5 times that with no journal.
- With one process, 99.9% of the calls take under 10 ms.

Run it on a quiet machine with a core for each process and one for the keeper. The journals go in
a temporary folder inside `--folder`, so name one on the disk that you will use.
"""

import argparse
import multiprocessing
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
from printing import show

from cora_agents import Allocator
from cora_agents.adaptive.learner import Learner

ENV = gym.make("CORA-v0")
SCENARIO, HISTORY = ENV.unwrapped.scenario, ENV.reset(seed=0)[1]
SCENARIO.complaint(np.zeros(2))  # Loads its kernel.
SITE = {"coefficients": SCENARIO.coefficients, "caps": [40], "budget": [10]}
COLUMNS = (
    *("Median `allocate` µs", "Median `feedback` µs"),
    *("99.9% µs", "Longest µs", "Decisions a second"),
)
MOST_TIMES, LONGEST = 2.5, 0.010


def serve(allocator, users, seed=0, ids=False):
    """The seconds that each user's two calls took, (users, 2)."""
    rng, times = np.random.default_rng(seed), np.empty((users, 2))
    for i, features in enumerate(SCENARIO.users(rng, users)):
        named = {"request_id": f"{seed}-{i}", "user_id": i % 5000} if ids else {}
        start = time.perf_counter()
        amounts, ticket = allocator.allocate(features, **named)
        times[i, 0] = time.perf_counter() - start
        complained = rng.random() < SCENARIO.complaint(features + SCENARIO.coefficients @ amounts)
        start = time.perf_counter()
        allocator.feedback(ticket, complained)
        times[i, 1] = time.perf_counter() - start
    return times


def worker(journal, users, seed, start, results):
    with Allocator.load(journal) as allocator:
        start.wait()
        results.put(serve(allocator, users, seed))


def in_two_processes(journal, users):
    context = multiprocessing.get_context("spawn")
    start, results = context.Barrier(2), context.Queue()
    jobs = [(journal, users // 2, seed, start, results) for seed in (1, 2)]
    workers = [context.Process(target=worker, args=job) for job in jobs]
    for each in workers:
        each.start()
    times = [results.get() for _ in workers]
    for each in workers:
        each.join()
    return times


def kept(agent, journal, **limits):
    """An allocator whose keeper has started."""
    allocator = Allocator(**HISTORY, **SITE, **limits, agent=agent, journal=journal)
    time.sleep(2.5)
    return allocator


def ratio(allocator, folder):
    """Against a copy with the same fit and no journal. In turns, so a slow spell hits both."""
    allocator.save(folder / "twin.npz")
    both = allocator, Allocator.load(folder / "twin.npz")
    rounds = [[serve(each, 100, seed).sum(axis=1) for each in both] for seed in range(100, 130)]
    slower, faster = np.median(np.concatenate(rounds, axis=1), axis=1)
    return slower / faster


def refits(journal):
    with closing(sqlite3.connect(journal)) as database:
        return database.execute("SELECT refits FROM head").fetchone()[0]


def row(agent, label, *parts):
    """A row of the table, from each process's times."""
    rate, times = sum(len(part) / part.sum() for part in parts), np.concatenate(parts)
    seconds = *np.median(times, axis=0), np.quantile(times, 0.999), times.max()
    cells = *(1e6 * each for each in seconds), rate
    figures = {column: f"{cell:,.0f}" for column, cell in zip(COLUMNS, cells, strict=True)}
    return {"Agent": f"`{agent}`", "Journal": label, **figures}


def measure(agent, users, folder):
    """The agent's rows, and for each requirement whether it is met, with the figures in words."""
    plain = Allocator(**HISTORY, **SITE, agent=agent)
    serve(plain, 2000, seed=9)  # Without a journal, the first calls load the kernels.
    rows, checks = [row(agent, "none", serve(plain, users // 4))], []
    with kept(agent, journal := folder / f"{agent}.db") as allocator:
        with mock.patch.object(Learner, "refit", autospec=True) as refit:
            alone = serve(allocator, users)
        if agent == "adaptive":
            here, there = refit.call_count, refits(journal)
            checks += [(here == 0 < there, f"{here} refits in the calls, {there} by the keeper")]
        times, tail = ratio(allocator, folder), np.quantile(alone, 0.999)
        checks += [
            (times <= MOST_TIMES, f"A journal makes a user's two calls {times:.2f} times as long"),
            (tail < LONGEST, f"99.9% of the calls take under {1e3 * tail:.2f} ms"),
        ]
        rows.append(row(agent, "1 process", alone))
        rows.append(row(agent, "2 processes", *in_two_processes(journal, users // 2)))
    limits = {"max_credit": 1000, "quota": 1e9, "period": 3600}
    with kept(agent, folder / f"{agent}-ids.db", **limits) as allocator:
        with_ids = serve(allocator, users // 2, ids=True)
    return [*rows, row(agent, "1 process, with ids and a quota", with_ids)], checks


def calls(agents, users, folder):
    """Prints the tables, and returns whether every requirement is met."""
    results = {agent: measure(agent, users, folder) for agent in agents}
    show("live-latency", [each for rows, _ in results.values() for each in rows])
    checks = [
        {"Agent": f"`{agent}`", "Measured": figures, "Requirement met": "yes" if met else "NO"}
        for agent, (_, own) in results.items()
        for met, figures in own
    ]
    show("live-requirements", checks)
    return all(met for _, own in results.values() for met, _ in own)


def reopen(decisions, folder):
    with Allocator(**HISTORY, **SITE, agent="ooqra", journal=folder / "large.db") as allocator:
        serve(allocator, decisions)
    start = time.perf_counter()
    with Allocator.load(folder / "large.db") as allocator:
        allocator.allocate([0, 0])
        seconds = time.perf_counter() - start
    size = (folder / "large.db").stat().st_size / decisions
    figures = {"Bytes for each": f"{size:.0f}", "Opening and deciding": f"{seconds:.2f} s"}
    show("live-reopen", [{"Answered decisions": f"{decisions:,}", **figures}])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=30_000)
    parser.add_argument("--agents", default="adaptive,ooqra")
    parser.add_argument("--folder", type=Path, default=Path("results"))
    parser.add_argument("--reopen", type=int, metavar="DECISIONS")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.folder) as temporary:
        if options.reopen:
            reopen(options.reopen, Path(temporary))
        else:
            sys.exit(not calls(options.agents.split(","), options.users, Path(temporary)))
