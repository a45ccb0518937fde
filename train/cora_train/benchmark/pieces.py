"""Trials that are timed and followed block by block, and whose failure is a result."""

import os
import time
from functools import partial
from typing import Any

import numpy as np

from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.replay import Entry
from cora_train.compare.world_spec import WorldSpec
from cora_train.runner.runner import ERROR, Piece, Result

_BLOCK_ENDS = np.array([1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])  # as shares of the episode


def entry(spec: WorldSpec, agent: AgentSpec) -> Entry:
    return Entry(spec, agent, partial(_Blocks, spec))


def timed_and_guarded(piece: Piece) -> Piece:
    return partial(guarded, partial(_timed, piece))


def guarded(piece: Piece) -> Result:
    """The piece's result, or the text of its error."""
    try:
        return piece()
    except (Exception, SystemExit) as error:
        if os.environ.get("CORA_DEBUG"):
            raise
        return {ERROR: np.array(" ".join(f"{type(error).__name__}: {error}".split()))}


def _timed(piece: Piece) -> Result:
    start = time.process_time()
    result = piece()
    count = len(result["rate"])
    return result | {"seconds": np.full(count, (time.process_time() - start) / count)}


class _Blocks:
    """For each trial and block, the sums of the expected loss, the answers and the spending (K)."""

    def __init__(self, spec: WorldSpec) -> None:
        scenario = spec.scenario
        self._ends = np.unique(np.ceil(_BLOCK_ENDS * scenario.horizon).astype(int)).tolist()
        self._goal = spec.goal
        self._places = scenario.users_per_slot
        self._sums: list[dict[str, Array]] = [{} for _ in self._ends]
        self._block = 0

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        if not slot:
            return
        # An empty place adds the same for every agent, and so cancels.
        loss = self._goal.loss(info[self._goal.expected_key])
        sums = self._sums[self._block]
        for name, part in (
            ("loss", loss),
            ("answers", info["answered"]),
            ("spend", info["allocation"]),
        ):
            sums[name] = sums.get(name, 0.0) + part
        self._block += slot == self._ends[self._block]

    def result(self) -> Result:
        def stacked(name: str) -> Array:
            shape = (self._sums[0]["loss"].size // self._places, self._places, -1)
            return np.stack([sums[name].reshape(shape).sum(axis=1) for sums in self._sums], axis=1)

        return {
            "block_loss": stacked("loss")[..., 0],
            "block_answers": stacked("answers")[..., 0],
            "block_spend": stacked("spend"),
        }
