"""Saving for the peak: where the users vary over time, prices come from a forecast of them.

Mirror descent follows each swing in demand, and so spends as much in a calm hour as in a rush. The
best price is the same in both. It is found by re-solving the dual on a sample of past users, picked
to resemble those still to come.
"""

import math
from collections.abc import Generator

import numpy as np

from cora_agents.planning.search import search
from cora_agents.planning.sharing import choose
from cora_agents.planning.slots import Candidates, Model, Slots
from cora_gym import Problem
from cora_gym.utils.checks import Array

KEPT = 2048  # Slots, spread over a horizon.
_SAMPLE = 500  # The past slots that stand for the future.
_PRESENT = 48  # The latest slots, which show whether there is a rush now.
_LEAST_LOOK_BACK = 50  # In slots.
_LEAST_PHASES = 10  # A sample covers at least a tenth of a cycle.

_GRADUALLY = 10  # The slots that a live call searches.
_PRICE_FACTORS = 0.7, 1.4  # A user's candidates are the best at these multiples of the prices.
_STEPS = 0.4 * 0.85 ** np.arange(25)  # Of the log prices, in solving the dual.
_GAIN = 10  # A spend that is off by a tenth takes a whole step.
_LARGEST_CHANGE = 1.5  # Of a log price, in one plan.

_SHORTEST_WAVE = 16  # In slots.
_FEWEST_WAVES, _MOST_WAVES = 3, 30  # The frequencies that are tested.
_CLEAR = 9.0  # Noise passes the periodogram's test about once in e to this power.

_BLOCKS, _SHORTEST_BLOCK = 120, 4  # The autocorrelation is that of blocks of slots.
_SMOOTHING = 3  # In blocks.
_LONGEST_LAG = 0.72  # Of the past.
_FEWEST_LAGS = 8
_CORRELATED = 0.6  # The least autocorrelation at a period.
_NEAR_THE_HIGHEST = 0.85  # An earlier peak with this share of the highest is the period.


class Forecast:
    def __init__(self, problem: Problem, trials: int) -> None:
        self._problem = problem
        self.stride = math.ceil(problem.horizon / KEPT)
        places, size, resources = problem.shape
        shapes = (size,), (size, resources), (resources,), ()
        self._ring = [np.zeros((trials, KEPT, places, *shape)) for shape in shapes]
        self.count = 0

    def note(self, slots: Slots) -> None:
        for ring, part in zip(self._ring, slots, strict=True):
            ring[:, self.count % KEPT] = part
        self.count += 1

    def past(self, n: int) -> Slots:
        """Trial n's slots, oldest first."""
        rows = np.arange(max(self.count - KEPT, 0), self.count) % KEPT
        features, coefficients, caps, present = (ring[n, rows] for ring in self._ring)
        return Slots(features, coefficients, caps, present > 0)

    def restore(self, past: Slots) -> None:
        self.count = min(len(past.present), KEPT)
        for ring, part in zip(self._ring, past, strict=True):
            ring[0, : self.count] = part[len(part) - self.count :]

    def like_the_future(self, needs: Array, slots_left: int) -> Array:
        """Past slots that stand for those to come, from each one's expected complaints.

        In a cycle they are those of the same phase (the seasonal naive forecast). Otherwise the
        next so many slots are taken to be like the last so many; and in a rush, half of them to be
        like the present, since it may last.
        """
        count, ahead = len(needs), max(slots_left / self.stride, 1.0)
        spread = (np.arange(_SAMPLE) + 0.5) / _SAMPLE
        if (period := _period(needs)) is None:
            look_back = min(max(ahead, _LEAST_LOOK_BACK), count)
            rows = count - 1 - (spread * look_back).astype(int)
            latest = count - 1 - np.arange(_SAMPLE // 2) % min(_PRESENT, count)
            if needs[latest].mean() > needs[rows].mean():
                rows[::2] = latest
            return np.asarray(rows)
        phases = (spread * max(ahead, period / _LEAST_PHASES)) % period
        draws = np.arange(_SAMPLE) * 2**0.5 % 1  # A Weyl sequence: evenly spread over [0, 1).
        cycles_seen = (count + phases) // period
        cycles_back = 1 + np.floor(draws * cycles_seen)
        return np.asarray(count + phases - period * cycles_back, int).clip(0, count - 1)

    def solve(
        self, model: Model, slots: Slots, prices: Array, pace: Array, gradual: bool
    ) -> Generator[None, None, Array]:
        """The prices, near these, at which `slots` take `pace` above their floors. In steps."""
        problem, shape = self._problem, (len(slots.present), len(prices))
        capacity = np.full(shape, problem.slot_cap)
        slots = slots.capped(capacity)
        at_once = _GRADUALLY if gradual else len(capacity)
        parts = []
        for first in range(0, len(capacity), at_once):
            yield
            some = slots.take(slice(first, first + at_once))
            near = np.tile(prices, (len(some.present), 1))
            cheap, dear = (
                search(model, some, near * factor, problem, quick=True) for factor in _PRICE_FACTORS
            )
            parts.append(cheap.join(dear))
        candidates = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
        change = np.zeros(len(prices))
        for step in _STEPS:
            yield
            choices = choose(*candidates, np.full(shape, prices * np.exp(change)), capacity)[0]
            allocation = problem.menu.price(choices)
            spend = allocation.sum(axis=1).mean(axis=0) - problem.places * problem.floor
            excess = np.clip(_GAIN * (spend / pace - 1), -1, 1)
            change = np.clip(change + step * excess, -_LARGEST_CHANGE, _LARGEST_CHANGE)
        return np.asarray(prices * np.exp(change))


def varies(needs: Array) -> bool:
    """Fisher's test for a slow wave or a shift: the periodogram's peak against white noise."""
    waves = min(len(needs) // _SHORTEST_WAVE, _MOST_WAVES)
    if waves < _FEWEST_WAVES or needs.var() < 1e-9:
        return False
    # Padding to twice the length adds the frequencies halfway between the whole ones.
    spectrum = np.fft.rfft(needs - needs.mean(), 2 * len(needs))[1 : 2 * waves]
    peak = np.abs(spectrum).max() ** 2 / (len(needs) * needs.var())
    return bool(peak > np.log(2 * waves) + _CLEAR)


def _period(needs: Array) -> float | None:
    """The first high peak of the autocorrelation after it has fallen below 0."""
    width = max(len(needs) // _BLOCKS, _SHORTEST_BLOCK)
    blocks = np.convolve(needs, np.ones(_SMOOTHING * width), "valid")[::width]
    lags = np.arange(1, int(_LONGEST_LAG * len(blocks)))
    if len(lags) < _FEWEST_LAGS:
        return None
    blocks = blocks - blocks.mean()
    r = np.array([_autocorrelation(blocks, lag) for lag in lags.tolist()])
    if not (r < 0).any():
        return None
    r[: np.argmax(r < 0)] = -1
    high = max(_CORRELATED, _NEAR_THE_HIGHEST * r.max())
    peaks = (r[1:-1] >= r[:-2]) & (r[1:-1] > r[2:]) & (r[1:-1] > high)
    if not peaks.any():
        return None
    i = int(peaks.argmax())
    before, top, after = r[i : i + 3]
    vertex = (before - after) / (2 * (before - 2 * top + after))  # Of the parabola through them.
    return float(width * (lags[i + 1] + vertex))


def _autocorrelation(centered: Array, lag: int) -> float:
    """Unlike Pearson's, this form is not high where two flat stretches happen to wiggle alike."""
    later, earlier = centered[lag:], centered[:-lag]
    least = len(later) * centered.var() / 2
    return float(later @ earlier / (max(later @ later, earlier @ earlier, least) + 1e-12))
