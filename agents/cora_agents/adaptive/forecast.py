"""Saving for the peak: where the users vary over time, prices come from a forecast of them.

Mirror descent follows each swing in demand, and so spends as much in a calm hour as in a rush. The
best price is the same in both. It is found by re-solving the dual on a sample of past users, picked
to resemble those still to come.
"""

from collections.abc import Generator

import numpy as np

from cora_agents.planning.search import search
from cora_agents.planning.sharing import choose
from cora_agents.planning.slots import Candidates, Model, Slots
from cora_gym import Problem
from cora_gym.utils.checks import Array

KEPT = 2048  # Slots, spread over a horizon.
_SAMPLE, _PRESENT, _BLOCKS = 500, 48, 120
_GRADUALLY = 10  # The slots that a live call searches.
_CLEAR = 9.0  # Noise passes the periodogram's test about once in e to this power.
_CORRELATED = 0.6


class Forecast:
    def __init__(self, problem: Problem, trials: int) -> None:
        self._problem, self.stride = problem, -(-problem.horizon // KEPT)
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
            rows = count - 1 - (spread * min(max(ahead, 50), count)).astype(int)
            latest = count - 1 - np.arange(_SAMPLE // 2) % min(_PRESENT, count)
            if needs[latest].mean() > needs[rows].mean():
                rows[::2] = latest
            return np.asarray(rows)
        phases = (spread * max(ahead, period / 10)) % period
        cycles = np.arange(_SAMPLE) * 2**0.5 % 1 * ((count + phases) // period)
        return np.asarray(count + phases - period * (1 + cycles // 1), int).clip(0, count - 1)

    def solve(
        self, model: Model, slots: Slots, prices: Array, pace: Array, gradual: bool
    ) -> Generator[None, None, Array]:
        """The prices, near these, at which `slots` take `pace` above their floors. In steps."""
        problem, shape = self._problem, (len(slots.present), len(prices))
        capacity, parts = np.full(shape, problem.slot_cap), []
        slots, at_once = slots.capped(capacity), _GRADUALLY if gradual else len(capacity)
        for first in range(0, len(capacity), at_once):
            yield
            some = slots.take(slice(first, first + at_once))
            near = np.tile(prices, (len(some.present), 1))
            cheap, dear = (search(model, some, near * x, problem.levels, True) for x in (0.7, 1.4))
            parts.append(cheap.join(dear))
        candidates = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
        change = np.zeros(len(prices))
        for step in 0.4 * 0.85 ** np.arange(25):
            yield
            allocation = choose(*candidates, np.full(shape, prices * np.exp(change)), capacity)[0]
            spend = allocation.sum(axis=1).mean(axis=0) - problem.places * problem.floor
            change = (change + step * np.clip(10 * (spend / pace - 1), -1, 1)).clip(-1.5, 1.5)
        return np.asarray(prices * np.exp(change))


def varies(needs: Array) -> bool:
    """Fisher's test for a slow wave or a shift: the periodogram's peak against white noise."""
    waves = min(len(needs) // 16, _BLOCKS // 4)
    if waves < 3 or needs.var() < 1e-9:
        return False
    power = np.abs(np.fft.rfft(needs - needs.mean(), 2 * len(needs))[1 : 2 * waves]) ** 2
    return bool(power.max() / (len(needs) * needs.var()) > np.log(2 * waves) + _CLEAR)


def _period(needs: Array) -> float | None:
    """The first high peak of the autocorrelation after it has fallen below 0."""
    width = max(len(needs) // _BLOCKS, 4)
    smooth = np.convolve(needs, np.ones(3 * width), "valid")[::width]
    lags = np.arange(1, int(0.72 * len(smooth)))
    if len(lags) < 8:
        return None
    smooth = smooth - smooth.mean()
    # Unlike Pearson's, this form is not high where two flat stretches happen to wiggle alike.
    pairs = [(smooth[lag:], smooth[:-lag]) for lag in lags]
    r = np.array([a @ b / (max(a @ a, b @ b, len(a) * smooth.var() / 2) + 1e-12) for a, b in pairs])
    r[: np.argmax(r < 0) if (r < 0).any() else len(r)] = -1
    peaks = (r[1:-1] >= r[:-2]) & (r[1:-1] > r[2:]) & (r[1:-1] > max(_CORRELATED, 0.85 * r.max()))
    if not peaks.any():
        return None
    before, top, after = r[(i := int(peaks.argmax())) : i + 3]
    return float(width * (lags[i + 1] + (before - after) / (2 * (before - 2 * top + after))))
