"""The members' parameters and weights in each trial: exponential weights on held-out log loss."""

import numpy as np

from cora_agents.adaptive import members, screening, voting
from cora_agents.adaptive.members.base import Training
from cora_agents.adaptive.members.optimiser import log_loss
from cora_agents.adaptive.memory import Data, Memory
from cora_gym.utils.checks import Array

_FORGETTING = 0.85  # What is left of a member's past losses after a fit.
_FARTHEST = 1e6  # In spreads.
_AS_GOOD = 5.0  # In nats of held-out loss.


class Ensemble:
    """All of it can be fitted again from the answers. A member that sits out has infinite loss."""

    def __init__(self, memory: Memory) -> None:
        trials, features = memory.center.shape
        self._memory = memory
        self.members = members.MEMBERS
        # A member's parameters are the first of its row, since their number follows the features.
        sizes = [*range(min(features, 100)), features]
        longest = [max(map(member.parameter_count, sizes)) for member in self.members]
        self._rows = [np.zeros((trials, length)) for length in longest]
        self.chosen = np.ones((trials, features), bool)
        self.losses = np.full((trials, len(self.members)), np.inf)
        self.blend, self.votes = np.zeros((2, trials, len(self.members)))
        self._residual = np.array([member.residual for member in self.members])
        self._base = ~self._residual
        self._screened = np.array([member.screened for member in self.members])
        self.voting = voting.Voting(self.members, memory, longest)

    def mean(self, n: int, x: Array) -> Array:
        """Trial n's probability at x, (D + 1, P)."""
        center, spread = self._memory.center[n], self._memory.spread[n]
        points = np.ascontiguousarray(x[None, :-1].mT) * spread + center
        return np.asarray(self.voting.predict(points, np.array([n]), np.zeros(n + 1))[0])

    def logistic_suffices(self, n: int) -> bool:
        """Whether the first member has predicted about as well as any."""
        return bool(self.losses[n, 0] <= self.losses[n].min() + _AS_GOOD)

    def score(self, n: int, new: Data) -> None:
        """Add the loss on answers that the members have not been fitted to (prequential loss)."""
        p, fitted = np.zeros((len(self.members), len(new.y))), np.isfinite(self.losses[n])
        self._fill(n, new.x, fitted & self._base, np.zeros(len(new.y)), p)
        self._fill(n, new.x, fitted & self._residual, voting.blended_logits(self.blend[n] @ p), p)
        self.losses[n] = _FORGETTING * self.losses[n] + log_loss(p.clip(1e-3, 1 - 1e-3), new)

    def fit(
        self, n: int, data: Data, directions: Array, turn: int, rng: np.random.Generator
    ) -> None:
        losses, zeros, before = self.losses[n], np.zeros(len(data.y)), self.chosen[n].copy()
        scored = np.isfinite(losses)
        self.chosen[n] = chosen = screening.select(data, directions != 0, before & scored.any())
        warm = scored & ((chosen == before).all() | ~self._screened)
        # Single precision halves the time of a fit. The limit keeps its sums from overflowing.
        data = Data(*(part.clip(-_FARTHEST, _FARTHEST).astype(np.float32) for part in data))
        narrow = data._replace(x=data.x[np.append(chosen, True)]), directions[chosen]
        simple = self.logistic_suffices(n)

        def fit_all(which: Array, offset: Array) -> dict[int, float]:
            """Returns the training loss of those that have no held-out loss yet."""
            joining = {}
            for j in np.flatnonzero(which).tolist():
                member, own, loss = self.members[j], self._parameters(n, j), None
                # Where nothing was screened out, a wide base member would only repeat another.
                if own.size and (member.screened or member.residual or not chosen.all()):
                    answers, signs = narrow if member.screened else (data, directions)
                    state = bool(warm[j]), turn + j, bool(self.blend[n, j] > 0), rng, simple
                    loss = member.fit(
                        own, Training(answers, signs, offset, self._parameters(n, 0), *state)
                    )
                if loss is None:
                    losses[j] = np.inf
                elif not scored[j]:
                    joining[j] = loss
            return joining

        best = losses[self._base].min()
        for j, loss in fit_all(self._base, zeros).items():
            losses[j] = loss if np.isinf(best) else best
        if np.isinf(best):  # Its training loss flatters a member with many features.
            losses[self._base & ~self._screened] += np.count_nonzero(~chosen)
        self.blend[n, self._base] = _weights(losses[self._base], sharpness=0.1, least=0.1)
        p = np.zeros((len(self.members), len(zeros)))
        self._fill(n, data.x, self.blend[n] > 0, zeros, p)
        joining = fit_all(self._residual, voting.blended_logits(self.blend[n] @ p))
        best = losses[self._residual].min(initial=np.inf)
        losses[list(joining)] = losses[self._base].min() + 2 if np.isinf(best) else best
        self.votes[n] = _weights(losses, sharpness=0.5, least=0.02)
        self.count_votes(n)

    def state(self) -> dict[str, Array]:
        """Trial 0's parameters and weights, by the members' names and shapes."""
        state = {"features": self.chosen[0]}
        for j, key in enumerate(self._keys()):
            state[f"{key}.parameters"] = self._parameters(0, j)
            state[f"{key}.weights"] = np.array([self.losses, self.blend, self.votes])[:, 0, j]
        return state

    def restore(self, state: dict[str, Array]) -> bool:
        """Take what fits today's members. False if a vote is lost, so that a refit is due.

        Predictions change only with `count_votes`.
        """
        chosen = state.get("features", True)
        self.chosen[0] = chosen if np.shape(chosen) == self.chosen[0].shape else True
        self.losses[0], self.blend[0], self.votes[0] = np.inf, 0.0, 0.0
        for j, key in enumerate(self._keys()):
            saved = [state.get(f"{key}.{part}", np.nan) for part in ("parameters", "weights")]
            own = self._parameters(0, j)
            if (
                list(map(np.shape, saved)) == [own.shape, (3,)]
                and not np.isnan(np.hstack(saved)).any()
            ):
                own[:], weights = saved
                self.losses[0, j], self.blend[0, j], self.votes[0, j] = np.asarray(weights)
        return bool(np.allclose([self.blend[0].sum(), self.votes[0].sum()], 1))

    def _parameters(self, n: int, j: int) -> Array:
        features = self.chosen[n].sum() if self._screened[j] else self.chosen.shape[1]
        return self._rows[j][n, : self.members[j].parameter_count(int(features))]

    def _keys(self) -> list[str]:
        return ["{}-{}x{}".format(member.name, *member.shape) for member in self.members]

    def count_votes(self, n: int) -> None:
        weights = zip(self._screened, self.blend[n].tolist(), self.votes[n].tolist(), strict=True)
        ballots = [
            voting.Ballot(self._parameters(n, j), self.chosen[n] | ~screened, blend, vote)
            for j, (screened, blend, vote) in enumerate(weights)
        ]
        self.voting.set(n, ballots)

    def _fill(self, n: int, x: Array, which: Array, offset: Array, p: Array) -> None:
        inputs = x, x[np.append(self.chosen[n], True)]
        for j in np.flatnonzero(which).tolist():
            member = self.members[j]
            p[j] = member.predict(self._parameters(n, j), inputs[member.screened], offset)


def _weights(losses: Array, sharpness: float, least: float) -> Array:
    """Weights that fall with the loss. Those under `least` of the best are not worth their time."""
    weights = np.exp(sharpness * (losses.min() - losses))
    weights[weights < least] = 0.0
    return np.asarray(weights / weights.sum())
