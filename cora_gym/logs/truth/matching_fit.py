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
    losses, kept, sizes = outcome.loss(values), [], list[int]()
    ladders = []  # For each kind, its pools' mean index, number and mean loss.
    for kind in complaints > 0, complaints == 0:
        # Where a kind never occurs its probability is next to 0, and any rows will do.
        rows = np.flatnonzero(kind if kind.any() else ~kind)
        pool = _pools(index[rows], losses[rows])
        counts = np.bincount(pool)
        centers, means = (np.bincount(pool, each[rows]) / counts for each in (index, losses))
        ladders.append((centers, len(sizes) + np.arange(len(counts)), means))
        kept.append(values[rows[np.lexsort((-losses[rows], pool))]])
        sizes += counts.tolist()
    points = np.sort(np.concatenate([centers for centers, _, _ in ladders]))
    pools, means = (np.array([np.interp(points, x[0], x[i]) for x in ladders]) for i in (1, 2))
    return Matching(np.concatenate(kept), np.array(sizes), pools, means)


def _pools(index: Array, losses: Array) -> Array:
    """Bands of the index, narrower towards its ends, and joined until their mean losses rise."""
    edge = logit(min(_FEWEST_ROWS / len(index), 0.5))
    count = min(len(index) // (2 * _FEWEST_ROWS), _MOST_POOLS - 1)
    cuts = np.quantile(index, expit(np.linspace(edge, -edge, count)), method="lower")
    band = np.unique(np.searchsorted(cuts, index), return_inverse=True)[1]
    sizes = np.bincount(band)
    rising = isotonic_regression(np.bincount(band, losses) / sizes, sample_weight=sizes)
    return np.asarray(np.unique(rising, return_inverse=True)[1][band])
