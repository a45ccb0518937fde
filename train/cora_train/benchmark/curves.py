"""Learning curves: gap closed against the answers that an agent has seen."""

from collections.abc import Iterator, Sequence

import numpy as np

from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.stats import Estimate
from cora_train.runner.runner import Result

Point = tuple[float, Estimate]
_NEARLY_ALL = 0.95


def of_validation(curves: Sequence[Sequence[tuple[float, float]]]) -> Iterator[Point]:
    """From each run's answers and validation scores. The intervals are over the runs."""
    for checkpoint in zip(*curves, strict=False):
        answers, gaps = np.transpose(checkpoint)
        yield float(answers.mean()), stats.mean(gaps)


def of_blocks(
    agent: Result, none: Result, oracle: Result, prices: Array, history: int
) -> Iterator[Point]:
    """For an online agent: a point in the middle of each block of the episode."""
    answers = agent["block_answers"].mean(axis=0)
    seen = history + answers.cumsum() - answers / 2
    return zip(seen, block_gaps(agent, none, oracle, prices), strict=True)


def block_gaps(agent: Result, none: Result, oracle: Result, prices: Array) -> list[Estimate]:
    """The share of the oracle's gain that the agent has in each block, on the same users.

    What it spends ahead of the oracle's schedule is charged at the bound's prices, and given back
    in the blocks that go short. Nothing is given back where a resource has run out, or an agent
    that does nothing there would seem to do well.
    """
    spend, schedule = agent["block_spend"], oracle["block_spend"]  # (trials, blocks, K)
    schedule = np.where(schedule.any(axis=1, keepdims=True), schedule, spend)
    shares = schedule / np.maximum(schedule.sum(axis=1, keepdims=True), 1e-300)
    due = spend.sum(axis=1, keepdims=True) * shares
    spent_before = spend.cumsum(axis=1) - spend
    run_out = spent_before >= _NEARLY_ALL * spend.sum(axis=1, keepdims=True)
    excess = np.where(run_out, 0.0, spend - due)
    gains, gaps = (none["block_loss"] - each["block_loss"] for each in (agent, oracle))
    return [
        stats.ratio(gain, gap) if gap.mean() > 1e-9 else stats.UNDEFINED
        for gain, gap in zip((gains - excess @ prices).T, gaps.T, strict=True)
    ]
