"""A PettingZoo view, in which each place is an agent. It needs the `pettingzoo` extra."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from pettingzoo import ParallelEnv

from cora_gym.core.codec import LIMIT
from cora_gym.core.problem import answer_losses
from cora_gym.envs.single import CoraEnv
from cora_gym.utils.checks import Array

Infos = dict[str, dict[str, Any]]
_OF_THE_SERVER = (
    "queue",
    "resource_costs",
    "cost",
)  # The keys of an info that have no axis of places.


class CoraParallelEnv(ParallelEnv):  # type: ignore[misc]
    """An agent sees its own user and the server. The agents' rewards add up to the slot's.

    Each pays its own user's loss, and a part of the queues' drift in proportion to its spend.
    """

    metadata = {**CoraEnv.metadata, "name": "cora_v0"}  # noqa: RUF012

    def __init__(self, env_id: str, **keywords: Any) -> None:
        if keywords.get("discrete") is not None:
            raise TypeError("discrete joins all places in one action, so agents cannot share it")
        self.env: Any = gym.make(env_id, **keywords)
        if not isinstance(self.env.unwrapped, CoraEnv):
            raise TypeError(f"{env_id} is not a CORA environment")
        self.problem = problem = self.env.unwrapped.problem
        self.render_mode, self.state_space = self.env.render_mode, self.env.observation_space
        self.possible_agents = [f"place_{s}" for s in range(problem.places)]
        self.agents: list[str] = []
        self._entries = _entries(problem.shape, problem.users_stay)
        self.observation_spaces = {
            agent: Box(-LIMIT, LIMIT, self._entries.shape[1:]) for agent in self.possible_agents
        }
        self.action_spaces = {agent: self._action_space() for agent in self.possible_agents}

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], Infos]:
        """Every agent's info holds the whole history."""
        self._state, info = self.env.reset(seed=seed)
        self.agents = self.possible_agents.copy()
        return self._observations(), {agent: dict(info) for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if lacking := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(f"there is no action for {', '.join(lacking)}")
        joint = np.array([np.ravel(actions[agent]) for agent in self.agents]).ravel()
        self._state, reward, terminated, truncated, info = self.env.step(joint)
        agents = self.agents
        result = (
            self._observations(),
            dict(zip(agents, self._rewards(reward, info).tolist(), strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: _own(info, s) for s, agent in enumerate(agents)},
        )
        if terminated or truncated:
            self.agents = []
        return result

    def state(self) -> Array:
        """The observation of the whole slot."""
        return np.array(self._state)

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()

    def _action_space(self) -> Space[Any]:
        options, resources = self.problem.options, self.problem.shape[2]
        return Box(-1.0, 1.0, (resources,)) if options is None else Discrete(len(options.names))

    def _observations(self) -> dict[str, Array]:
        return dict(zip(self.agents, self._state[self._entries], strict=True))

    def _rewards(self, reward: float, info: dict[str, Any]) -> Array:
        losses = answer_losses(self.problem, info)
        spend = (info["allocation"] / self.problem.cap_scale).sum(axis=1)
        parts = spend / spend.sum() if spend.any() else np.full(len(spend), 1 / len(spend))
        return np.asarray(parts * (reward + losses.sum()) - losses)


def _entries(shape: tuple[int, int, int], users_stay: bool) -> Array:
    """Where each place's observation lies in the slot's, (S, length)."""
    places, size, resources = shape
    width = size + size * resources + resources + 1
    users = np.arange(places * width).reshape(places, width)
    server = users.size + np.arange(2 * resources + 1)
    new = server[-1] + 1 + np.arange(places)[:, None]
    return np.hstack([users, np.tile(server, (places, 1)), *([new] if users_stay else [])])


def _own(info: dict[str, Any], place: int) -> dict[str, Any]:
    return {
        key: np.copy(value if key in _OF_THE_SERVER else value[place])
        for key, value in info.items()
    }
