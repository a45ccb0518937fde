"""The agent itself: beliefs, prices, and the best allocation for each user under both."""

import secrets
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from cora_agents.adaptive.committee import Committee
from cora_agents.adaptive.effects import effect_for
from cora_agents.adaptive.pacing import Pacing
from cora_agents.adaptive.probing import give_less
from cora_agents.learner import Learner
from cora_agents.planning.search import respond
from cora_agents.planning.slots import Model, Slots
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array

# A complaint is taken to be less likely by up to this many standard deviations among the models.
# The amount varies from slot to slot, and fades as answers come in.
_OPTIMISM, _FADING = 1.6, 1000
_SCARCE = 0.25  # The price of a large allocation, in complaints, from which it explores in full.
_PROBING_FADING = 100  # After this many answers, half of the slots still try a little less.
_MOST_USERS_LEFT = 6000  # It explores as if no more were to come.
_RECURRING = 1e-3  # From this chance that two users are the same, users count as recurring.


class Adaptive(Learner):
    """Comes near the bound whatever the shape of the truth, and has nothing to tune.

    It sees what OOQRA sees: the history, the waiting users, and the answers to its own choices.

    Args:
        env: the environment, single or vector.
        seed: for the starts of its fits. Trial i uses `seed + i`.

    Examples:
        >>> env = gym.make("CORA-v0")
        >>> agent = cora_agents.Adaptive(env, seed=0)
        >>> agent.reset(env.reset(seed=0)[1])
        >>> agent.samples
        600.0
    """

    trials_at_once = 4
    _has_refits, _changed_by_deciding = True, ("prices.", "users.")

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, secrets.randbits(62) if seed is None else seed)

    def start(self, history: Answers) -> None:
        problem, seeds = self.problem, (self._seed or 0) % 2**62 + np.arange(self._trials)
        self._committee = Committee(problem, history, seeds)
        self._pacing = Pacing(problem, self._trials)
        self._effect = effect_for(problem, history.features, seeds)

    def decide(self, view: Observation) -> Array:
        if not view.slots_left[0]:
            return view.caps
        committee, pacing, problem = self._committee, self._pacing, self.problem
        self._slots = Slots(view.features, view.coefficients, view.caps, view.present)
        pace, room = pacing.pace(view), problem.room(view.budget_left, view.slots_left)
        within_reach = problem.floor + np.maximum(pacing.unit, 1 / pacing.prices(pace))[:, None]
        reach = view.caps if committee.cells else np.minimum(view.caps, within_reach)
        committee.memory.meet(self._effect.moved(self._slots, reach))
        if not self._defers_refits:
            committee.refit()
        plain = self._model(np.zeros(self._trials), 0)
        pacing.look_ahead(self._slots, self._effect.searchable, plain, view)
        pace, slots = pacing.pace(view), self._effect.searchable(self._slots)
        prices, slot = pacing.prices(pace), int(pacing.slot)
        # Weyl sequences: evenly spread over [0, 1), with no generator whose state must be saved.
        first, second = (slot * root % 1 for root in (2**0.5, 3**0.5))
        # Both kinds of exploration look for a cheaper way, which is worth no risk if all is free.
        scarcity = np.minimum((prices * pacing.unit).max(axis=1) / _SCARCE, 1.0)
        evidence = committee.age * committee.response.weights
        optimism = _OPTIMISM * first * scarcity / np.sqrt(1 + evidence / _FADING)
        users_left = min(int(view.slots_left[0]) * problem.places, _MOST_USERS_LEFT)
        model = self._model(optimism, users_left)
        allocation, _, untouched, losses = respond(model, slots, prices, room, problem.levels)
        probing = second < scarcity / (1 + evidence / _PROBING_FADING)
        if committee.cells:  # Where users recur, the arms' own index explores.
            probing &= committee.cells.recurrence < _RECURRING
        if probing.any():
            give_less(plain, slots, allocation, probing)
        if (shares := self._effect.trial_shares(slot, problem.places)) is not None:
            allocation = shares * reach
        allocation = problem._grant(view.features, view.present, allocation, room)
        pacing.update(allocation.sum(axis=1), untouched, losses, pace)
        return allocation

    def learn(self, answers: Answers) -> None:
        self._committee.learn(answers)

    def _answers(self, info: dict[str, Any]) -> Answers:
        """What an allocation did to a user is known at once, however late they answer."""
        answers = super()._answers(info)
        if self.problem.hidden_coefficients or not self.problem.linear:
            allocation = np.reshape(info["allocation"], self._slots.caps.shape)
            after = np.reshape(info["features_after"], self._slots.features.shape)
            self._effect.learn(self._slots, allocation, after)
        return answers

    def _model(self, optimism: Array, users_left: float) -> Model:
        losses = partial(self._committee.losses, optimism=optimism, users_left=users_left)
        return partial(self._effect.losses, losses)

    def _refit_due(self) -> bool:
        return bool(self._committee.refit_due().any())

    def _refit(self) -> bool:
        return self._committee.refit()

    def _load_kernels(self) -> None:
        ensemble, size = deepcopy(self._committee.ensemble), self.problem.shape[1]
        ensemble.votes[:], ensemble.chosen[:] = 1.0, False
        ensemble._plan()
        ensemble.predict(np.ones((0, size + 1, 1)), np.arange(0), np.zeros(1))  # For no users.

    def _state(self) -> dict[str, Array]:
        return self._committee.state() | self._pacing.state()

    def _deciding_state(self) -> dict[str, Array]:
        return self._committee.memory.users_state() | self._pacing.state()

    def _fit_state(self) -> dict[str, Array]:
        return self._committee.fit_state()

    def _adopt_fit(self, state: dict[str, Array]) -> None:
        self._committee.adopt_fit(state)

    def _restore(self, state: dict[str, Array]) -> None:
        self._committee.restore(state)
        self._pacing.restore(state)
