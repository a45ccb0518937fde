"""The base class of agents: the step interface around `start`, `decide` and `learn`."""

from functools import cached_property
from typing import Any

import numpy as np

from cora_agents.environment.consistency import Consistency
from cora_agents.environment.view import view_of
from cora_agents.random_streams import generator
from cora_gym import Observation
from cora_gym.core.answers import Answers
from cora_gym.utils.checks import Array, whole


class Agent:
    """The base class for your own agent: write `decide`, and `learn` if it learns.

    Its methods get physical units, and never the truth. `reset`, `act` and `observe` do the
    decoding and encoding, and check that no wrapper misleads the agent.

    Args:
        env: the environment. Only its `Problem` is kept. `make` and `evaluate` hand a subclass a
            stand-in that has `problem`, `decode` and the spaces, and no scenario.
        seed: for `rng`.

    Attributes:
        problem: the sizes, limits and scales of the environment.
        batched: set it to True on the class, and every array gets a leading axis of trials. One
            call then serves them all. Keep the trials apart, and give trial i the seed
            `seed + i`, so that results do not depend on the batches.

    Examples:
        >>> class TopUp(cora_agents.Agent):
        ...     def decide(self, observation):
        ...         return 4.0 - observation.features[:, 1:]  # Mbps; under 0 is nothing
        >>> env = gym.make("CORA-YouTube-v0")
        >>> agent = cora_agents.make(TopUp, env)
        >>> obs, info = env.reset(seed=0)
        >>> agent.reset(info)
        >>> info = env.step(agent.act(obs))[4]
        >>> bool(info["features_after"][0, 1] > 3.999)
        True
    """

    batched = False
    # What the agent relies on, and so what its environment is checked for.
    _uses_observations = _uses_budget = True
    _stated_samples: float | None = None

    def __init__(self, env: Any, seed: int | None = None) -> None:
        view, own = view_of(env), type(self)
        view.refuse_changes(observations=self._uses_observations)
        if view.num_envs and not self.batched:
            raise ValueError("for a vector, set batched = True or use cora_agents.make")
        self._learns = own.learn is not Agent.learn or own.start is not Agent.start
        if self._learns and view.hides_history:
            raise ValueError("with fixed_info=True, a vector's autoreset would hide the history")
        self.problem, self._codec, self._trials = view.problem, view.codec, view.trials
        self._lead: tuple[int, ...] = (view.trials,) if view.num_envs else ()
        self._seed = None if seed is None else whole("seed", seed)
        self._consistency = Consistency(self.problem, view.wrapping.suspects, self._uses_budget)
        self._answer_count: float | None = None if self._learns else 0.0  # None before `reset`.

    def start(self, history: Answers) -> None:
        """Begin an episode, and forget the last. By default, `learn` from the history.

        Args:
            history: the answers of earlier users, in the form that `learn` takes.
        """
        self.learn(history)

    def decide(self, observation: Observation) -> Any:
        """Choose what the waiting users get.

        Args:
            observation: the slot, in physical units.

        Returns:
            An amount for each user and resource, (S, K), or what broadcasts to that. It is
                clipped to the caps. With options, the number or the name of each user's, (S,).
        """
        raise NotImplementedError(f"{type(self).__name__} needs a decide method")

    def learn(self, answers: Answers) -> None:
        """Take the answers that have just arrived. Late and missing ones need no further care.

        Args:
            answers: `features`, (n, D), are where n users ended up, and `complaints`, (n,), are
                1.0 or 0.0. A batched agent gets all S places of each trial, and must pass over
                those where `answered` is False. `outcomes`, (n,), holds ratings or real numbers,
                and is None in a yes/no world.
        """

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that follows from the seed, and is independent of the environment's."""
        return generator(self._seed)

    @property
    def samples(self) -> float | None:
        """The answers that it has learned from, as a mean over trials. Set it if it had others."""
        return self._handed if self._stated_samples is None else self._stated_samples

    @samples.setter
    def samples(self, count: float) -> None:
        self._stated_samples = count

    @property
    def _handed(self) -> float | None:
        """The answers that `start` and `learn` have had. None if it observes in its own way."""
        uncounted = not self._learns and type(self).observe is not Agent.observe
        return None if uncounted else self._answer_count or 0.0

    def reset(self, info: dict[str, Any]) -> None:
        """Start an episode from the info of `env.reset`."""
        self._consistency.forget()
        if not self._learns:
            return
        if not np.all(info.get("_history_features", True)):
            raise ValueError(
                "only some members of the vector have reset, but this agent's trials run in "
                "lockstep; make an agent for each member"
            )
        history = Answers.of_history(info, self._lead, self.problem.shape[1], self.problem.outcome)
        self.start(history if self.batched else history.given(0))
        self._answer_count = float(history.answered.shape[1])

    def act(self, obs: Array) -> Array:
        """The action for the environment's observation."""
        if self._answer_count is None:
            raise RuntimeError("call agent.reset(info) with the info of env.reset() before act()")
        view = self._codec.decode_batch(obs)
        if len(view.caps) != self._trials:
            raise ValueError(
                f"this agent was made for {self._trials} trial(s), but got {len(view.caps)}"
            )
        actions = self._codec.actions
        choices = actions.choices(self.decide(view if self.batched else view.trial(0)), view.caps)
        action = actions.encode(choices, view.caps)
        if self._uses_observations:
            self._consistency.decided(obs, choices)
        return action if self._lead else action[0]

    def observe(self, info: dict[str, Any]) -> None:
        """Learn from the info of `env.step`."""
        if "history_features" in info:  # A vector environment has reset itself.
            self.reset(info)
            return
        self._consistency.check(info)
        if self._learns and self._answer_count is not None:
            answers = self._answers(info)
            count = int(np.count_nonzero(answers.answered))
            if self.batched or count:
                self.learn(answers if self.batched else answers.given(0))
            self._answer_count += count / self._trials

    def _answers(self, info: dict[str, Any]) -> Answers:
        return Answers.of_step(info, self._trials, self.problem.places, self.problem.outcome)
