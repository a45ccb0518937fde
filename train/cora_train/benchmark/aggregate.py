"""Scores over training runs, trials and worlds, after Agarwal et al. (2021) and their rliable.

Scores are (runs, trials) in one world, and (worlds, runs, trials) in several. Every run plays the
same trials. An agent that is not trained here has one run.
"""

import numpy as np
from scipy.special import stdtrit
from scipy.stats import trim_mean

from cora_gym.utils.checks import Array
from cora_train.compare.stats import Estimate

_RESAMPLES, _SCORES_AT_ONCE = 10_000, 2_000_000


def mean(scores: Array) -> Estimate:
    """With a 95% interval that covers the luck of the trials and, given several, of the runs."""
    return _with_interval(float(scores.mean()), scores.mean(axis=0), scores.mean(axis=1))


def difference(scores: Array, others: Array) -> Estimate:
    """Two agents share their trials, but each has its own runs."""
    paired = scores.mean(axis=0) - others.mean(axis=0)
    return _with_interval(float(paired.mean()), paired, scores.mean(axis=1), others.mean(axis=1))


def _with_interval(value: float, by_trial: Array, *by_run: Array) -> Estimate:
    """Student's interval for a sum of variances, with Satterthwaite's degrees of freedom."""
    if len(by_trial) < 2:
        return Estimate(value, np.nan, np.nan)
    groups = [each for each in (by_trial, *by_run) if len(each) > 1]
    counts = np.array([len(each) for each in groups])
    variances = np.array([each.var(ddof=1) for each in groups]) / counts
    if not (total := variances.sum()):
        return Estimate(value, value, value)
    freedom = 1 / ((variances / total) ** 2 / (counts - 1)).sum()
    half = float(stdtrit(freedom, 0.975) * np.sqrt(total))
    return Estimate(value, value - half, value + half)


def interquartile_mean(scores: Array, *, by_seed: bool = False) -> Estimate:
    """The mean of the middle half of all scores, with a 95% percentile interval.

    The bootstrap is stratified: it keeps the worlds, and resamples the runs and the trials within
    each. That takes the worlds to be independent. `by_seed` resamples the same in all of them.
    """
    value, (worlds, runs, trials) = float(trim_mean(scores.ravel(), 0.25)), scores.shape
    if trials < 2:
        return Estimate(value, np.nan, np.nan)
    rng, at_once, means = np.random.default_rng(0), max(_SCORES_AT_ONCE // scores.size, 1), []
    for start in range(0, _RESAMPLES, at_once):
        shape = min(at_once, _RESAMPLES - start), 1 if by_seed else worlds
        its_trials = rng.integers(trials, size=(*shape, 1, trials))
        its_runs = rng.integers(runs, size=(*shape, runs, 1))
        resampled = scores[np.arange(worlds)[:, None, None], its_runs, its_trials]
        means.append(trim_mean(resampled.reshape(len(resampled), -1), 0.25, axis=1))
    return Estimate(value, *np.percentile(np.concatenate(means), [2.5, 97.5]).tolist())


def probability_of_improvement(scores: Array, others: Array) -> Estimate:
    """The chance that a trial of one agent beats a trial of another, in a world drawn at random.

    A tie counts half. The bootstrap resamples each agent's runs, and the same trials for both and
    in all worlds, since they share the luck of a seed.
    """
    pairs = zip(scores, others, strict=True)
    ahead = sum((1 + np.sign(np.subtract.outer(a.ravel(), b.ravel()))) / 2 for a, b in pairs)
    ahead, trials = np.asarray(ahead) / len(scores), scores.shape[2]
    if trials < 2:
        return Estimate(float(ahead.mean()), np.nan, np.nan)
    rng = np.random.default_rng(0)

    def shares(count: int) -> Array:
        return rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES) / count

    of_trials = shares(trials)[:, None]
    own, theirs = (
        (shares(each.shape[1])[..., None] * of_trials).reshape(_RESAMPLES, -1)
        for each in (scores, others)
    )
    resampled = (own @ ahead * theirs).sum(axis=1)
    return Estimate(float(ahead.mean()), *np.percentile(resampled, [2.5, 97.5]).tolist())
