"""The policies that need no agent: the baseline, which ignores the user, and a table of rules."""

import numpy as np
from scipy.special import stdtrit

from cora_gym.utils.checks import Array
from cora_train.compare.stats import Estimate
from cora_train.evidence.allocation import Mix
from cora_train.evidence.promise import Promises
from cora_train.evidence.regression import score_covariance
from cora_train.planning.budgets import Budgets
from cora_train.planning.offers import Offers
from cora_train.planning.rules import FOLDS, Rules
from cora_train.planning.target import Point
from cora_train.planning.traits import Trait

_PRECISION = 1e-7


class Policies:
    """Their losses are computed from the offers, with no trials.

    Attributes:
        rules: fitted for `budget`. None where users cannot be told apart, or are too few.
    """

    def __init__(
        self, offers: Offers, traits: list[Trait], budget: Array, promises: Promises | None
    ) -> None:
        self.offers, self._promises = offers, promises
        self.refine(budget)
        traits = [trait for trait in traits if np.ptp(trait.bins)]
        enough = traits and (offers.units.max() >= FOLDS - 1 or not offers.varied)
        self.rules = Rules(offers, traits, budget) if enough else None

    def refine(self, budget: Array) -> None:
        """Make the baseline at this budget as good as it can be."""
        self.offers.add_equal_shares(budget[None])
        self.offers.refine(budget)
        self._totals = self.offers.totals()

    def mix(self, budget: Array) -> Mix:
        """The baseline."""
        return self._totals.best_within(budget)

    def baseline_scale(self, loss: float, line: Budgets) -> float | None:
        """Where on the line the baseline gets down to `loss`; None if it never does."""
        scale = self._bisect(loss, line)
        if scale and self.offers.menu.continuous.any():
            self.refine(line.at(scale))
            return self._bisect(loss, line)
        return scale

    def of_baseline(self, budget: Array) -> Point:
        shares = self.mix(budget).shares
        return self._point(self._row_losses(shares), shares, 0.0)

    def of_rules(self, budget: Array) -> Point:
        """On held-out users, whose gains on the baseline vary and so add to the error."""
        assert self.rules is not None
        shares, losses, overspend = self.rules.held_out(budget)
        gains = self._row_losses(self.mix(budget).shares) - losses
        # Each fold's rules rest on the other folds, which can double the variance.
        luck = np.sqrt(2) * self._half_width(gains) if self.offers.varied else 0.0
        return self._point(losses + overspend, shares, luck)

    def of_best_possible(self) -> Point:
        """If each user gets what is best for them, at any price."""
        losses = self.offers.losses[self.offers.of_row]
        shares = losses.argmin(axis=1)[:, None] == np.arange(losses.shape[1])
        return self._point(losses.min(axis=1), shares, 0.0)

    def _bisect(self, loss: float, line: Budgets) -> float | None:
        def reaches(scale: float) -> bool:
            return self.mix(line.at(scale)).loss <= loss + 1e-12

        low, high = 0.0, 1.0
        if not reaches(high):
            return None
        if reaches(low):
            return low
        while high - low > _PRECISION * high:
            middle = (low + high) / 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return high

    def _row_losses(self, shares: Array) -> Array:
        offers = self.offers
        return np.asarray((offers.losses[:, : shares.shape[1]] @ shares[0])[offers.of_row])

    def _point(self, losses: Array, shares: Array, luck: float) -> Point:
        loss = float(losses.mean())
        if not self.offers.exact:
            luck = float(np.hypot(luck, self._half_width(losses)))
        if self._promises is None:
            return Point(Estimate(loss, loss - luck, loss + luck), np.nan)
        low, high, unlike = self._promises(loss, luck, *self.offers.sample(shares))
        return Point(Estimate(loss, low, high), unlike)

    def _half_width(self, values: Array) -> float:
        """Of the 95% interval of the rows' mean, with a cluster-robust standard error."""
        units = self.offers.units
        variance = score_covariance((values - values.mean())[:, None], units).item()
        return float(stdtrit(max(units.max(), 1), 0.975) * np.sqrt(variance) / len(values))
