"""The task that an algorithm trains on: one user at a time, at a price."""

from dataclasses import replace

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from cora_agents.trained.heads import head_of
from cora_agents.trained.network_inputs import InputScaling
from cora_gym.core.problem import answer_losses
from cora_gym.core.scenario import changes_over_time
from cora_gym.utils.checks import Array
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.learning.actions import actions_for
from cora_train.rl.learning.prices import prices_for
from cora_train.rl.recipe import Recipe
from cora_train.rl.vec_env import SB3VecEnv

_STEADY_EPISODE = 1024


class Task(VecEnvWrapper):
    """Each place of each trial is an environment to SB3. Its reward is that user's term of P2:

        -complaint - price · allocation

    For the best mean rating or outcome, the answer's loss takes the complaint's place.
    Episodes are short, so that a world that changes over an episode is soon seen whole. An answer
    is credited at once to the action that caused it, however late the scenario delivers it.
    """

    venv: SB3VecEnv
    # All trials are at the same point of their episodes. Where the scenario depends on that point,
    # the policy must come back to each before it forgets. Elsewhere it is not shown the point.
    _changing_episode = 48

    def __init__(self, spec: WorldSpec, recipe: Recipe) -> None:
        scenario = spec.scenario
        self._twins = twins = recipe["twins"]
        groups = -(-recipe["envs"] // (twins * scenario.users_per_slot))
        trials = twins * groups
        places, rollout = trials * scenario.users_per_slot, recipe.get("n_steps", 1)
        # A round is the work between two checkpoints: whole rollouts, and about whole episodes.
        slots = -(-recipe["steps"] // (recipe["checkpoints"] * places * rollout)) * rollout
        self.round_steps = slots * places
        changing = changes_over_time(scenario)
        horizon = self._horizon(slots, changing)
        short = replace(scenario, horizon=horizon, history=0, feedback_delay=0)
        env = WorldSpec(spec.name, short, spec.keywords | {"enforce_budget": False}).make(trials)
        self.problem = problem = env.problem
        self.head = head = head_of(problem, score_levels=problem.users_stay)
        self.scaling, self._decode = InputScaling.of(head, timed=changing), env.decode
        self.actions = actions_for(head, recipe)
        observations = Box(-np.inf, np.inf, (len(self.scaling.scale) + self.actions.shown,))
        super().__init__(SB3VecEnv(env), observations, self.actions.space)
        self.num_envs = places
        # These two outlast an episode, and so belong in a checkpoint.
        self.prices = prices_for(problem, groups, recipe)
        self.samples = 0
        self._spread, self._answer_weight = recipe["price_spread"], 1 / scenario.feedback_rate
        self._rng = np.random.default_rng(0)
        self._next_seeds: list[int] | None = None

    def seed(self, seed: int | None = None) -> list[int]:
        """Make all that follows the next reset depend on `seed` and the prices alone."""
        if seed is None:
            raise ValueError("training is always seeded")
        self._rng = np.random.default_rng(seed)
        self._next_seeds = [seed + i for i in range(len(self.prices.values))] * self._twins
        return self._next_seeds

    def reset(self) -> Array:
        seeds, self._next_seeds = self._next_seeds, None
        obs, _ = self.venv.env.reset(seed=seeds)
        return self._show(obs)

    def step_async(self, actions: Array) -> None:
        actions = self.actions.for_env(actions, self._offsets)
        self._actions = self.head.encode(actions, self._view.caps)

    def step_wait(self) -> VecEnvStepReturn:
        # Past `venv`, whose info for each trial would take longer than the step.
        obs, _, dones, _, info = self.venv.env.step(self._actions)
        if dones[0]:
            obs = self.venv.reset()
        charge = (self._asked * info["allocation"]).sum(axis=2)
        rewards = self._centered(-self._answer_weight * answer_losses(self.problem, info) - charge)
        twins = self._twins
        spend = info["allocation"].reshape(twins, -1, *self._asked.shape[1:]).sum(axis=(0, 2))
        self.prices.update(spend / twins)
        self.samples += int(np.count_nonzero(info["answered"]))
        rows = self._show(np.asarray(obs))
        dones = dones.repeat(self.problem.places)
        infos = [{"terminal_observation": row} if dones[0] else {} for row in rows]
        return rows, rewards.ravel().astype(np.float32), dones, infos

    def _horizon(self, round_slots: int, changing: bool) -> int:
        longest = self._changing_episode if changing else _STEADY_EPISODE
        return round_slots // -(-round_slots // longest)

    def _centered(self, rewards: Array) -> Array:
        """Less the mean of each user's twins."""
        if (twins := self._twins) == 1:
            return rewards
        rewards = rewards.reshape(twins, -1)
        return np.asarray((rewards - rewards.mean(axis=0)) * (twins / (twins - 1)))

    def _show(self, obs: Array) -> Array:
        # Settled prices hardly vary, and a policy that never saw them vary would not heed them.
        self._view = view = self._decode(obs)
        prices = self.prices.values[:, None]
        draws = self._rng.standard_normal((len(prices), *view.caps.shape[1:]))
        self._asked = np.tile(prices * np.exp(self._spread * draws), (self._twins, 1, 1))
        self._offsets = self.head.offsets(view.features, self._asked)
        inputs = self.scaling.inputs(view, self._asked, self.problem.horizon)
        return np.hstack([inputs, self._offsets]) if self.actions.shown else inputs
