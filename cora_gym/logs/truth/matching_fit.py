"""Sorting a log's outcomes into the pools of a `Matching`."""

import numpy as np
from scipy.special import expit, logit
from sklearn.isotonic import isotonic_regression

from cora_gym.core.outcome import Outcome
from cora_gym.logs.truth.matching import Matching
from cora_gym.utils.checks import Array

_FEWEST_ROWS, _MOST_POOLS = 10, 32  # at an end of the index; of each kind


def fit_matching(outcome: Outcome, values: Array, complaints: Array, index: Array) -> Matching:
    """From the rows' outcomes, their complaints and their held-out index, (n,) each."""
    losses, kept = outcome.loss(values), list[Array]()
    ladders = []  # For each kind, its pools' mean index, number and mean loss.
    for kind in complaints > 0, complaints == 0:
        # Where a kind never occurs its probability is next to 0, and any rows will do.
        rows = np.flatnonzero(kind if kind.any() else ~kind)
        band = _bands(index[rows], losses[rows])
        pools = [rows[band == each] for each in range(band.max() + 1)]
        centers = [index[pool].mean() for pool in pools]
        # The best and the worst row are also pools of their own, so that the ends can be reached.
        if np.ptp(index) and (best := losses.argmin()) in rows:
            pools, centers = [np.array([best]), *pools], [-1.0, *centers]
        if np.ptp(index) and (worst := losses.argmax()) in rows:
            pools, centers = [*pools, np.array([worst])], [*centers, 2.0]
        means = [losses[pool].mean() for pool in pools]
        ladders.append((centers, len(kept) + np.arange(len(pools)), means))
        kept += [values[pool[np.argsort(-losses[pool])]] for pool in pools]
    points = np.sort(np.concatenate([centers for centers, _, _ in ladders]))
    lines = (np.array([np.interp(points, x[0], x[i]) for x in ladders]) for i in (1, 2))
    return Matching(np.concatenate(kept), np.array([len(each) for each in kept]), *lines)


def _bands(index: Array, losses: Array) -> Array:
    """Bands of the index, narrower towards its ends, and joined until their mean losses rise."""
    edge = logit(min(_FEWEST_ROWS / len(index), 0.5))
    count = min(len(index) // (2 * _FEWEST_ROWS), _MOST_POOLS - 1)
    cuts = np.quantile(index, expit(np.linspace(edge, -edge, count)), method="lower")
    band = np.unique(np.searchsorted(cuts, index), return_inverse=True)[1]
    sizes = np.bincount(band)
    rising = isotonic_regression(np.bincount(band, losses) / sizes, sample_weight=sizes)
    return np.asarray(np.unique(rising, return_inverse=True)[1][band])
