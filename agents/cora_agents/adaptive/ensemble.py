"""The members' parameters and weights in each trial: exponential weights on held-out log loss."""

import numpy as np

from cora_agents.adaptive import members, screening
from cora_agents.adaptive.members.base import Training
from cora_agents.adaptive.members.optimiser import log_loss
from cora_agents.adaptive.memory import Data, Memory
from cora_agents.adaptive.predictor import Predictor, WeightedMember
from cora_agents.adaptive.user_curves import UserCurves
from cora_gym.utils.checks import Array

_FORGETTING = 0.85  # What is left of a member's past losses after a fit.
_SUREST = 1e-3  # No prediction is scored as nearer to 0 or 1.
_LEARNING_RATE = 0.5  # A weight is exp(-this x the loss).
_LEAST_WEIGHT = 0.02  # Against the best member's. A smaller one is not worth its time in a search.
# Where the user curves predict best, no member is right, and more even weights are a steadier base.
_BROAD_RATE, _BROAD_LEAST = 0.1, 0.1
# In nats of held-out loss behind the best member:
_AS_GOOD = 5.0
_CONTENDING = 23.0
_NEW_CURVES = 2.0  # Where the user curves start.
_REFIT_IF_BEHIND = 3  # A member that is not contending is fitted once in so many turns.
_FARTHEST = 1e6  # In spreads. It keeps sums in single precision from overflowing.
_MOST_CHOSEN = 100  # Far more features than screening chooses.


class Ensemble:
    """All of it can be fitted again from the answers.

    `losses` has a column for each member, and a last one for their mean with the user curves added.
    A loss is infinite for what sits out.
    """

    def __init__(self, memory: Memory) -> None:
        trials, features = memory.center.shape
        self._memory = memory
        self.members = members.MEMBERS
        # A member's parameters are the first of its row, since their number follows the features.
        sizes = [*range(min(features, _MOST_CHOSEN)), features]
        longest = [max(map(member.parameter_count, sizes)) for member in self.members]
        self._rows = [np.zeros((trials, length)) for length in longest]
        self.chosen = np.ones((trials, features), bool)
        self.losses = np.full((trials, len(self.members) + 1), np.inf)
        self.curves = UserCurves(trials, features)
        self.predictor = Predictor(memory, self.curves)

    def mean(self, n: int, x: Array) -> Array:
        """Trial n's probability at x, (D + 1, P)."""
        center, spread = self._memory.center[n], self._memory.spread[n]
        points = np.ascontiguousarray(x[None, :-1].mT) * spread + center
        return np.asarray(self.predictor.predict(points, np.array([n]), np.zeros(n + 1))[0])

    def logistic_suffices(self, n: int) -> bool:
        """Whether the first member has predicted about as well as any."""
        return bool(self.losses[n, 0] <= self.losses[n].min() + _AS_GOOD)

    def score(self, n: int, new: Data) -> None:
        """Add the loss on answers that the members have not been fitted to (prequential loss)."""
        if not len(new.y):  # As in the first fit, or one that makes up for a lost member.
            return
        losses = self.losses[n]
        p = np.zeros((len(losses), len(new.y)))
        for j in np.flatnonzero(np.isfinite(losses[:-1])).tolist():
            p[j] = self._predict(n, j, new.x)
        if np.isfinite(losses[-1]):
            shared = self._member_weights(n) @ p[:-1]
            p[-1] = self.curves.predict(new.x[None], np.array([n]), shared[None])[0]
        losses[:] = _FORGETTING * losses + log_loss(p.clip(_SUREST, 1 - _SUREST), new)

    def fit(
        self, n: int, data: Data, directions: Array, turn: int, rng: np.random.Generator
    ) -> None:
        """`directions`, (D,), is 1 where resources raise a feature, and -1 where they lower it."""
        before = self.chosen[n] & np.isfinite(self.losses[n]).any()
        self.chosen[n] = screening.select(data, directions != 0, before)
        same_features = bool((self.chosen[n] == before).all())
        # Single precision halves the time of a fit.
        data = Data(*(part.clip(-_FARTHEST, _FARTHEST).astype(np.float32) for part in data))
        self._fit_members(n, data, directions, same_features, turn, rng)
        self._fit_curves(n, data, directions)
        self.update_predictor(n)

    def update_predictor(self, n: int) -> None:
        """Put trial n's parameters and losses in force."""
        weighted = [
            WeightedMember(self.members[j], self._parameters(n, j), self._seen(n, j), weight)
            for j, weight in enumerate(self._member_weights(n).tolist())
            if weight
        ]
        self.predictor.set(n, weighted, curves_share=_weights(self.losses[n])[-1])

    def state(self) -> dict[str, Array]:
        """Trial 0's parameters and weights, by the members' names and shapes."""
        state = {"features": self.chosen[0]}
        weights = np.column_stack([self.losses[0], _weights(self.losses[0])])
        for (name, arrays), own in zip(self._stored().items(), weights, strict=True):
            state |= {f"{name}.{part}": array for part, array in arrays.items()}
            state[f"{name}.weights"] = own
        return state

    def restore(self, state: dict[str, Array]) -> bool:
        """Take what fits today's members. False if one with weight is lost, so a refit is due.

        The members' predictions change only with `update_predictor`.
        """
        chosen = state.get("features", True)
        self.chosen[0] = chosen if np.shape(chosen) == self.chosen[0].shape else True
        self.losses[0], restored = np.inf, 0.0
        for j, (name, arrays) in enumerate(self._stored().items()):
            saved = {part: state.get(f"{name}.{part}", np.nan) for part in arrays}
            weights = np.ravel(state.get(f"{name}.weights", np.nan))  # The loss, ..., the weight.
            whole = all(_can_replace(arrays[part], saved[part]) for part in arrays)
            if whole and weights.size and not np.isnan(weights).any():
                for part, array in arrays.items():
                    array[:] = saved[part]
                self.losses[0, j] = weights[0]
                restored += weights[-1]
        if np.isinf(self.losses[0, :-1]).all():  # The curves are nothing without the members.
            self.losses[0], restored = np.inf, 0.0
        return bool(np.isclose(restored, 1))

    def _fit_members(
        self,
        n: int,
        data: Data,
        directions: Array,
        same_features: bool,
        turn: int,
        rng: np.random.Generator,
    ) -> None:
        losses = self.losses[n, :-1]
        best, logistic_suffices = losses.min(), self.logistic_suffices(n)
        screened_out = np.count_nonzero(~self.chosen[n])
        for j, member in enumerate(self.members):
            parameters, seen = self._parameters(n, j), self._seen(n, j)
            # Where nothing was screened out, a wide member would only repeat another.
            if not parameters.size or not (member.screened or screened_out):
                losses[j] = np.inf
                continue
            scored = bool(np.isfinite(losses[j]))
            training = Training(
                data._replace(x=_rows(data.x, seen)),
                directions[seen],
                logistic=self._parameters(n, 0),
                warm=scored and (same_features or not member.screened),
                turn=turn + j,
                contending=scored and losses[j] <= best + _CONTENDING,
                rng=rng,
                logistic_suffices=logistic_suffices,
            )
            far_behind = training.warm and not training.contending
            if j > 0 and far_behind and training.turn % _REFIT_IF_BEHIND:
                continue
            loss = member.fit(parameters, training)
            if loss is None:
                losses[j] = np.inf
            elif np.isinf(best):  # A training loss must do, which flatters a wide member.
                losses[j] = loss if member.screened else loss + screened_out
            elif not scored:
                losses[j] = best

    def _fit_curves(self, n: int, data: Data, directions: Array) -> None:
        losses = self.losses[n]
        if not self.curves.find_kinds(n, data.x, directions):
            losses[-1] = np.inf
            return
        shared = np.zeros(len(data.y))
        for j, weight in enumerate(self._member_weights(n)):
            if weight:
                shared += weight * self._predict(n, j, data.x)
        self.curves.fit(n, data, directions, shared)
        if np.isinf(losses[-1]):
            losses[-1] = losses.min() + _NEW_CURVES

    def _member_weights(self, n: int) -> Array:
        of_members, of_curves = self.losses[n, :-1], self.losses[n, -1]
        if of_curves < of_members.min():
            return _weights(of_members, _BROAD_RATE, _BROAD_LEAST)
        return _weights(of_members)

    def _seen(self, n: int, j: int) -> Array:
        """The features that member j sees, (D,)."""
        return np.asarray(self.chosen[n] | (not self.members[j].screened))

    def _parameters(self, n: int, j: int) -> Array:
        features = np.count_nonzero(self._seen(n, j))
        return self._rows[j][n, : self.members[j].parameter_count(int(features))]

    def _predict(self, n: int, j: int, x: Array) -> Array:
        return self.members[j].predict(self._parameters(n, j), _rows(x, self._seen(n, j)))

    def _stored(self) -> dict[str, dict[str, Array]]:
        """Views of trial 0's arrays, for each column of `losses`."""
        stored = {
            "{}-{}x{}".format(member.name, *member.shape): {"parameters": self._parameters(0, j)}
            for j, member in enumerate(self.members)
        }
        stored["user-curves"] = {
            "axis": self.curves.axes[0],
            "examples": self.curves.examples[0],
            "heights": self.curves.heights[0],
        }
        return stored


def _weights(losses: Array, rate: float = _LEARNING_RATE, least: float = _LEAST_WEIGHT) -> Array:
    """They add up to 1, unless all sit out."""
    if np.isinf(losses.min()):
        return np.zeros(len(losses))
    weights = np.exp(rate * (losses.min() - losses))
    weights[weights < least] = 0.0
    return np.asarray(weights / weights.sum())


def _rows(x: Array, seen: Array) -> Array:
    """The `seen` features of x, and its row of ones."""
    return x if seen.all() else x[np.append(seen, True)]


def _can_replace(own: Array, saved: Array | float) -> bool:
    return np.shape(saved) == own.shape and not np.isnan(saved).any()
