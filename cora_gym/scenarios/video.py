"""Viewers with a playback buffer and a fading channel. Synthetic, or on measured traces.

A slot is a second. A viewer has `video`, the seconds in hand, and `rate`, the seconds that one
share of airtime fetches in this slot. Everyone has one share, which `video` includes already.
"""

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cora_gym.core.scenario import Scenario
from cora_gym.core.transition import Recorded, Replay
from cora_gym.scenarios.markov import CELLS, Chain, checked
from cora_gym.scenarios.traces import read_traces
from cora_gym.utils.checks import Array
from cora_gym.utils.jit import deferred, non_allocating

_STEPS = 8  # Video is counted in eighths of a second.
_BUFFER, _AT_THE_START, _FASTEST = 6.0, 1.0, 4.0  # In seconds.
_LEAVING = 0.01
_SHARES = [1.0, 2.0, 3.0]  # The extra airtime that a viewer can get.
_BUDGET, _SLOT_CAP = 0.1, 0.75  # In shares for each viewer.
_CHANNELS, _CORRELATION, _SPREAD = 8, 0.7, 0.7  # The spread is that of the log of the throughput.
_BITRATE = 1.1  # At a load of 1, as a share of the mean throughput.
_TRACE_BITRATE, _TRACE_BUDGET = 1.8, 0.2
_RECORDED_STAYS, _RECORDED_SLOTS = 2000, 700  # For the bound. Hardly a stay is longer.
_LEAST_PHASES = 500


def video(users: Any = 8, load: Any = 1.0, traces: Any = None) -> Scenario:
    """A viewer with v seconds in hand and the rate c gets r more shares, and holds g = v + c r.

    If g < 1 the video stalls, and otherwise a second is played. Then v' = min(g - played, 6) + c'.
    The log of the throughput is a Gaussian AR(1) process with a spread and a correlation of 0.7,
    cut into 8 equally likely levels. The Ghent 4G traces have 0.76 and, at the median, 0.74. The
    bit rate is 1.1 x `load` times the mean throughput, and c is the throughput over the bit rate,
    in eighths and at most 4. A viewer starts with one second besides c, and leaves with a chance
    of 0.01 in each slot. For each viewer, the budget is 0.1 shares and the slot cap 0.75.

    On traces, the position in the trace is a hidden feature, and the budget is 0.2 shares. The
    load is heavier there, since at a light one the long fades decide most stalls.
    """
    users, load = checked(users, load, highest=8)
    if traces is None:
        viewers: Fading | Traces = Fading.log_normal(_BITRATE * load)
    elif isinstance(traces, str | os.PathLike):
        viewers = Traces.of(read_traces(traces), _TRACE_BITRATE * load)
    else:
        raise TypeError(f"traces must be the path of a folder, not {traces!r}")
    return Scenario(
        users=viewers.newcomers,
        complaint=_stalls,
        coefficients=_fetched_by_a_share,
        caps=[_SHARES[-1]],
        budget=[(_BUDGET if traces is None else _TRACE_BUDGET) * users],
        slot_cap=[max(_SLOT_CAP * users, _SHARES[-1])],
        levels=[_SHARES],
        horizon=2000,
        history=400,
        users_per_slot=users,
        transition=viewers,
        metrics=_metrics,
        resource_names=["airtime"],
        **viewers.keywords,
    )


def _stalls(features: Array) -> Array:
    """Playing needs a whole second."""
    return (features[..., 0] < 1 - 0.5 / _STEPS).astype(float)


def _fetched_by_a_share(rng: np.random.Generator, n: int, features: Array) -> Array:
    coefficients = np.zeros((*features.shape, 1))
    coefficients[:, 0, 0] = features[:, 1]
    return coefficients


def _after_playing(video: Array) -> Array:
    return np.asarray(np.minimum(video - (video >= 1), _BUFFER))


def _metrics(features: Array) -> dict[str, Array]:
    return {"stall_time": _stalls(features), "buffer": features[:, 0]}


def _rates(throughput: Array) -> Array:
    """From throughputs in bit rates."""
    return np.asarray(np.minimum(np.rint(throughput * _STEPS) / _STEPS, _FASTEST))


def _steps(seconds: Any) -> Any:
    return np.asarray(seconds * _STEPS + 0.5).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Fading:
    """The transition where the rate follows a Markov chain."""

    rates: Array  # ascending
    chain: Chain

    def __post_init__(self) -> None:
        _ = self._arriving, self._next_rates  # As in `Chain`.

    @classmethod
    def log_normal(cls, bitrate: float) -> "Fading":
        from scipy.special import ndtri

        throughput = np.exp(_SPREAD * ndtri((np.arange(_CHANNELS) + 0.5) / _CHANNELS))
        rates = _rates(throughput / throughput.mean() / bitrate)
        # Under a high or a low load, channels can have the same rate, and are then one.
        rates, which = np.unique(rates, return_inverse=True)
        merged = np.eye(len(rates))[which]
        chances = merged.T @ Chain.autoregressive(_CHANNELS, _CORRELATION).chances @ merged
        return cls(rates, Chain(chances / chances.sum(axis=1, keepdims=True)))

    @property
    def keywords(self) -> dict[str, Any]:
        videos = np.arange(_steps(_BUFFER + self.rates[-1]) + 1) / _STEPS
        return {"states": [videos, self.rates], "feature_names": ["video (s)", "rate"]}

    def newcomers(self, rng: np.random.Generator, n: int) -> Array:
        return self._arriving.take(
            rng.integers(CELLS, size=n, dtype=np.uint16), axis=0, mode="clip"
        )

    def __call__(self, after: Array, complained: Array, noise: Array) -> tuple[Array, Array]:
        _play(self._next_rates, noise[:, 0], after)
        return after, noise[:, 1] >= _LEAVING

    @cached_property
    def _arriving(self) -> Array:
        """Equally likely newcomers."""
        rates = self.rates[self.chain.settled]
        return np.column_stack([_AT_THE_START + rates, rates])

    @cached_property
    def _next_rates(self) -> Array:
        """In steps: for each rate, and each cell of the noise."""
        steps = _steps(self.rates)
        states = steps.searchsorted(np.arange(steps[-1] + 1))
        return np.asarray(steps[self.chain.table.reshape(-1, CELLS)[states]], np.uint8)


def _play_in_numpy(next_rates: Array, noise: Array, viewers: Array) -> None:
    rate = next_rates[_steps(viewers[:, 1]), (noise * CELLS).astype(np.intp)] / _STEPS
    viewers[:, 0], viewers[:, 1] = _after_playing(viewers[:, 0]) + rate, rate


@deferred(_play_in_numpy)
@non_allocating
def _play(next_rates: Array, noise: Array, viewers: Array) -> None:
    """Play a second if there is one, and fetch with the next slot's rate."""
    for i in range(len(viewers)):
        video, steps = viewers[i, 0], int(viewers[i, 1] * _STEPS + 0.5)
        row, cell = (
            min(max(steps, 0), len(next_rates) - 1),
            min(max(int(noise[i] * CELLS), 0), CELLS - 1),
        )
        viewers[i, 1] = rate = next_rates[row, cell] / _STEPS
        viewers[i, 0] = min(video - (video >= 1), _BUFFER) + rate


@dataclass(frozen=True, eq=False)
class Traces(Replay):
    """The transition where the rate is read off a trace, at a position that is hidden."""

    rates: Array  # All traces, one after another, a second each.
    following: Array  # The next position. After its end, a trace starts again.

    @classmethod
    def of(cls, traces: list[Array], bitrate: float) -> "Traces":
        throughput, ends = np.concatenate(traces), np.cumsum([len(each) for each in traces])
        following = np.arange(1, len(throughput) + 1)
        following[ends - 1] = [0, *ends[:-1]]
        return cls(_rates(throughput / throughput.mean() / bitrate), following)

    @property
    def keywords(self) -> dict[str, Any]:
        return {"hidden_features": [2], "feature_names": ["video (s)", "rate", "position"]}

    def newcomers(self, rng: np.random.Generator, n: int) -> Array:
        position = rng.integers(len(self.rates), size=n)
        rate = self.rates[position]
        return np.column_stack([_AT_THE_START + rate, rate, position])

    def __call__(self, after: Array, complained: Array, noise: Array) -> tuple[Array, Array]:
        after[:, 2] = position = self.following.take(after[:, 2].astype(np.intp))
        after[:, 1] = rate = self.rates.take(position)
        after[:, 0] = _after_playing(after[:, 0]) + rate
        return after, noise[:, 1] >= _LEAVING

    def recorded(self, prices: Array) -> Recorded:
        """The state is the buffer, and the input the rate, both in steps."""
        count = min(len(self.rates), _RECORDED_STAYS)
        # Else, in many traces of one length, all stays would begin at the same few seconds.
        while count < len(self.rates) and count // math.gcd(count, len(self.rates)) < _LEAST_PHASES:
            count -= 1
        positions = [((np.arange(count) + 0.5) * len(self.rates) / count).astype(np.intp)]
        while len(positions) < _RECORDED_SLOTS:
            positions.append(self.following[positions[-1]])
        rates, buffers = (np.arange(_steps(most) + 1) / _STEPS for most in (_FASTEST, _BUFFER))
        video = buffers[:, None] + rates[:, None, None] * (1 + prices[:, 0])
        return Recorded(
            inputs=_steps(self.rates)[np.column_stack(positions)],
            first=int(_steps(_AT_THE_START)),
            leads=_steps(_after_playing(video)),
            losses=_stalls(video[..., None]),
            leaving=_LEAVING,
        )

    def markov(self, scenario: Scenario) -> Scenario:
        rates, which = np.unique(self.rates, return_inverse=True)
        counts = np.zeros((len(rates), len(rates)))
        np.add.at(counts, (which, which[self.following]), 1)
        fading = Fading(rates, Chain(counts / counts.sum(axis=1, keepdims=True)))
        return replace(
            scenario,
            users=fading.newcomers,
            transition=fading,
            hidden_features=(),
            **fading.keywords,
        )
