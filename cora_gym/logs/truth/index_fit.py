"""Fitting the second part of a model whose answers have a value: an index, and its link."""

import numpy as np

from cora_gym.logs.log import Log
from cora_gym.logs.truth.boosting import FOLDS, CrossValidation, Folds, choose, fit_trees
from cora_gym.logs.truth.forest import Trees
from cora_gym.logs.truth.matching import Matching
from cora_gym.logs.truth.matching_fit import fit_matching
from cora_gym.logs.truth.model import TwoParts
from cora_gym.logs.truth.ordinal import Links, log_odds
from cora_gym.logs.truth.ordinal_fit import fit_links
from cora_gym.utils.checks import Array


def value_folds(log: Log, folds: Folds) -> Folds:
    """The same folds, with each row's loss in place of its complaint."""
    losses = log.outcome.loss(log.values(log.outcome))
    # Under a heavy tail nearly all losses are tiny, and say more than a yes or no with that mean.
    dispersion = 1.0
    if not log.outcome.bounded and np.ptp(losses):
        dispersion = losses.var() / (losses.mean() * (1 - losses.mean()))
    return folds.with_answers(losses, dispersion)


class IndexFit:
    """Boosted trees for the mean loss, on the same folds as the complaints.

    Attributes:
        setting: of the index, with its held-out predictions.
    """

    def __init__(self, log: Log, folds: Folds) -> None:
        self._log, self._folds = log, value_folds(log, folds)
        self.setting = choose(self._folds, log.directions, log.options)

    def model(self, complaint: Trees) -> TwoParts:
        """The link is fitted to the held-out index, which has the error that new users meet."""
        log = self._log
        losses = log.outcome.loss(log.values(log.outcome))
        index = fit_trees(log.features, losses, log.directions, self.setting)
        return TwoParts(complaint, index, self._link(self._folds.fold >= 0))

    def held_out(self, complaint: CrossValidation) -> Array:
        """The whole model's mean loss for each row of the folds, by the other folds."""
        expected = np.empty(len(self._folds.rows))
        for out in (self._folds.fold == fold for fold in range(FOLDS)):
            link = self._link(out if out.all() else ~out)
            parts = complaint.chances[out], self.setting.chances[out]
            expected[out] = link.mean_loss(self._log.outcome, *parts)
        return expected

    def _link(self, chosen: Array) -> Links | Matching:
        log, rows = self._log, self._folds.rows[chosen]
        values = log.values(log.outcome)[rows]
        index = self.setting.chances[chosen] if self.setting.trees else np.full(len(rows), 0.5)
        if scale := log.rating_scale:
            return fit_links(scale, abs(values - scale.worst).astype(int), log_odds(index))
        return fit_matching(log.outcome, values, log.complaints[rows], index)
