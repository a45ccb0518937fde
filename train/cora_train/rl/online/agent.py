"""`ppo-online`: Dyna-style model-based RL within one episode."""

import math
from typing import Any

import numpy as np

from cora_agents import Agent
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array, require_extra
from cora_train.rl.online.experience import Experience, Users
from cora_train.rl.online.model import Model
from cora_train.rl.online.networks import small_networks
from cora_train.rl.online.policy import Policy

_FIT_STEPS, _PPO_STEPS, _FIRST_ROUND = 80, 36, 6  # The first round does the work of several.
# The slots between rounds are this share of those played, within limits.
_GROWTH, _SHORTEST_WAIT, _LONGEST_WAIT, _LATE_ROUNDS = 0.35, 8, 50, 18
_FIRST_NOISE, _NOISE = 0.5, (0.08, 0.006)
_EXPLORING = 8  # After this many answers, half of the users still get a random allocation.
_SURPRISE, _SURPRISE_WAIT = 4.5, 32
_PACING_WAIT, _PACING_USERS, _PACING_STEP, _PACING_RANGE = 8, 512, 0.3, 1.5


class OnlinePPO(Agent):
    """PPO that gets only the history and the episode's own answers. It needs the `train` extra.

    In rounds, it fits a model to the answers so far, trains its policy on simulated users in that
    model, and plays on. `samples` counts the real answers alone. A round starts early if new
    answers contradict the model. Between rounds, the prices are set so that the policy would spend
    what is left. Its settings come from a small search, on the seeds 7,000 and 7,001.

    Args:
        env: the environment.
        seed: for all its random numbers.
        effort: a factor on the gradient steps of each round, and so on the time.
    """

    def __init__(self, env: Any, seed: int | None = None, effort: float = 1.0) -> None:
        require_extra("train", "stable_baselines3")
        if isinstance(effort, bool) or not isinstance(effort, int | float) or not 0 < effort < 1e6:
            raise ValueError(f"effort must be a positive number, such as 1 or 4, not {effort!r}")
        super().__init__(env, seed)
        self._effort = effort

    def start(self, history: Answers) -> None:
        self._experience = Experience(self.problem, history)
        self._slot = self._due = self._rounds = 0

    def decide(self, observation: Observation) -> Array:
        self._waiting, users = observation, Users.of(observation)
        choices = self.problem.menu.cheapest(observation.features)
        self._slot += 1
        if not (len(users.caps) and observation.slots_left):
            return choices
        self._experience.users.add(*users)
        users_left = observation.slots_left * self._experience.users.rows / self._slot
        pace = observation.budget_left / max(users_left, 1)
        with small_networks():
            if self._slot >= self._due or self._notice_change():
                self._train(pace)
            if self._slot % _PACING_WAIT == 0 or observation.slots_left < 8 * _PACING_WAIT:
                self._adjust_prices(pace)
            choices[observation.present] = self._choose(users)
        return choices

    def learn(self, answers: Answers) -> None:
        served = self._slot - self.problem.feedback_delay
        self._experience.add_answers(answers, served / self.problem.horizon)

    def observe(self, info: dict[str, Any]) -> None:
        super().observe(info)
        if not self.problem.linear and self._slot:
            users, here = Users.of(self._waiting), self._waiting.present
            outcome = info["allocation"][here], info["features_after"][here]
            self._experience.moves.add(users.features, users.coefficients, *outcome)

    def _notice_change(self) -> bool:
        if self._slot % _SURPRISE_WAIT or self._model.surprise() < _SURPRISE:
            return False
        self._model.discount()
        return True

    def _train(self, pace: Array) -> None:
        self._population = self._experience.population(self.rng)
        work, horizon = self._effort, self.problem.horizon
        last = max(_NOISE[0] * (1 + self._rounds) ** -0.85, _NOISE[1])
        noise = 2 * last, last
        if not self._rounds:
            self._model = Model(self._experience, self.rng)
            self._policy = Policy(self._experience, self._population, self.rng)
            self._offset = np.zeros_like(pace)
            work, noise = work * _FIRST_ROUND, (_FIRST_NOISE, last)
        self._model.fit(math.ceil(work * _FIT_STEPS))
        self._policy.train(self._model, self._population, pace, math.ceil(work * _PPO_STEPS), noise)
        for _ in range(8):
            self._adjust_prices(pace)
        longest = max(horizon / _LATE_ROUNDS, _LONGEST_WAIT)
        self._due = self._slot + int(np.clip(_GROWTH * self._slot, _SHORTEST_WAIT, longest))
        self._rounds += 1

    def _adjust_prices(self, pace: Array) -> None:
        """A dual step towards prices at which the policy, as it acts, spends what is left."""
        policy, known = self._policy, len(self._population.caps)
        users = self._population.take(self.rng.integers(known, size=_PACING_USERS))
        error = policy.overspending(policy.choose(users, policy.log_prices + self._offset), pace)
        self._offset = (self._offset + _PACING_STEP * error).clip(-_PACING_RANGE, _PACING_RANGE)

    def _choose(self, users: Users) -> Array:
        draws = self.rng.random(len(users.caps))
        exploring = draws * (_EXPLORING + self._experience.answers.rows) < _EXPLORING
        return self._policy.choose(users, self._policy.log_prices + self._offset, exploring)
