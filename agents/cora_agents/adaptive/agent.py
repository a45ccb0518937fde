"""The agent itself: beliefs, prices, and the best allocation for each user under both."""

import secrets
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from cora_agents.adaptive.effects import effect_for
from cora_agents.adaptive.future import Future
from cora_agents.adaptive.learner import Learner
from cora_agents.adaptive.pacing import Pacing
from cora_agents.adaptive.probing import give_less
from cora_agents.base import Agent
from cora_agents.planning.search import respond
from cora_agents.planning.slots import Model, Slots
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array

# A complaint is taken to be less likely by up to this many standard deviations among the models.
# The amount varies from slot to slot, and fades as answers come in and few users are left.
_OPTIMISM, _FADING = 1.6, 1000
_PROBING_FADING = 100  # After this many answers, half of the slots still try a little less.
_MOST_USERS_LEFT = 6000  # It explores as if no more were to come.
_RECURRING = 1e-3  # From this chance that two users are the same, users count as recurring.


class Adaptive(Agent):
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

    batched = True
    trials_at_once = 8

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, secrets.randbits(62) if seed is None else seed)

    def start(self, history: Answers) -> None:
        problem, seeds = self.problem, (self._seed or 0) % 2**62 + np.arange(self._trials)
        self._learner = Learner(problem, history, seeds)
        self._pacing = Pacing(problem, self._trials)
        self._effect = effect_for(problem, history.features, seeds)
        self._future = Future(problem, self._effect, seeds) if problem.users_stay else None

    def decide(self, view: Observation) -> Array:
        if not (slots_left := int(view.slots_left[0])):
            return view.caps
        learner, pacing, problem = self._learner, self._pacing, self.problem
        self._slots = slots = Slots(view.features, view.coefficients, view.caps, view.present)
        quote, room = pacing.quote(view), problem.room(view.budget_left, view.slots_left)
        reach = view.caps if learner.cells else np.minimum(view.caps, quote.reach)
        learner.memory.meet(self._effect.moved(slots, reach, pacing.slot))
        self._refit()
        if self._future:
            self._future.meet(slots)
            self._future.refit(self._expected_losses, quote.prices)
        else:
            self._look_ahead(view, due=pacing.note(slots, slots_left))
        slots, slot = self._effect.searchable(slots), pacing.slot
        # Both kinds of exploration look for a cheaper way, which is worth no risk if all is free.
        evidence = learner.age * learner.response.weights
        users_left = min(slots_left * problem.places, _MOST_USERS_LEFT)
        boldness = _OPTIMISM * _weyl(slot, 2) * users_left / (users_left + _FADING)
        optimism = quote.scarcity * boldness * np.sqrt(_FADING / (_FADING + evidence))
        model = self._model(optimism, users_left)
        best = respond(model, slots, quote.prices, room, problem, quick=True)
        choices = best.choices
        if np.count_nonzero(probing := self._probes(evidence, quote.scarcity, slot)):
            give_less(self._plain_model(), slots, choices, probing)
        if self._future:
            choices = self._future.explore(self._slots, choices, quote.scarcity)
        if (shares := self._effect.trial_shares(slot, problem.places)) is not None:
            choices = shares * reach
        if problem.menu.listed is not None:  # Any amount fits as it is, or the environment cuts it.
            choices = problem._grant(view.features, view.present, choices, room)
        pacing.update(problem.menu.price(choices), best.untouched, best.losses)
        return choices

    def _probes(self, evidence: Array, scarcity: Array, slot: int) -> Array:
        """The trials that try a little less in this slot, (N,)."""
        draw = _weyl(slot, 3)
        probing = evidence * (draw / _PROBING_FADING) < scarcity - draw
        if cells := self._learner.cells:  # Where users recur, the arms' own index explores.
            probing &= (cells.recurrence < _RECURRING) & self.problem.menu.ordered
        return np.asarray(probing)

    def learn(self, answers: Answers) -> None:
        self._learner.learn(answers)

    def _answers(self, info: dict[str, Any]) -> Answers:
        """What an allocation did to a user is known at once, however late they answer."""
        answers = super()._answers(info)
        if self._future:
            self._future.leave(np.reshape(info["features_after"], self._slots.features.shape))
        if self.problem.hidden_coefficients or not self.problem.linear:
            allocation = np.reshape(info["allocation"], self._slots.caps.shape)
            after = np.reshape(info["features_after"], self._slots.features.shape)
            self._effect.learn(self._slots, allocation, after)
        return answers

    def _refit(self) -> None:
        self._learner.refit()

    def _look_ahead(self, view: Observation, due: bool) -> None:
        if due:
            for _ in self._plan(view, gradual=False):
                pass
            self._pacing.quote(view)

    def _plan(self, view: Observation, gradual: bool) -> Iterator[None]:
        return self._pacing.look_ahead(self._effect.searchable, self._plain_model(), view, gradual)

    def _model(self, optimism: Array, users_left: float) -> Model:
        losses = partial(self._learner.losses, optimism=optimism, users_left=users_left)
        if self._future:  # Users who stay come back to the same states by themselves.
            losses = partial(self._future.losses, self._expected_losses)
        return partial(self._effect.losses, losses)

    def _expected_losses(self, points: Array, trials: Array) -> Array:
        return self._learner.losses(points, trials, np.zeros(self._trials), users_left=0)

    def _plain_model(self) -> Model:
        return self._model(np.zeros(self._trials), 0)


def _weyl(slot: int, prime: int) -> float:
    """A sequence that is spread evenly over [0, 1), with no generator whose state must be saved."""
    return float(slot * prime**0.5 % 1)
