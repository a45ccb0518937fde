"""A warm start: teach the network the actions of another agent."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from cora_gym.core.infos import TRUTH_KEYS
from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.learning.models import actor
from cora_train.rl.learning.task import Task
from cora_train.rl.seeds import TEACHING

_LONGEST_EPISODE, _USERS = 6000, 100_000
_UPDATES, _BATCH, _RATE = 1500, 512, 5e-3


def clone(model: Any, task: Task, spec: WorldSpec, teacher: AgentSpec, seed: int) -> None:
    inputs, features, prices, taken = _watch(task, spec, teacher, seed)
    network = actor(model)
    optimizer = torch.optim.Adam(network.parameters(), _RATE, fused=True)
    for update in range(_UPDATES):
        optimizer.param_groups[0]["lr"] = _RATE * (1 - update / _UPDATES)
        rows = torch.randint(len(inputs), (_BATCH,)).numpy()
        offsets = torch.as_tensor(task.head.offsets(features[rows], prices[rows]))
        outputs = network(torch.as_tensor(inputs[rows])) + offsets
        optimizer.zero_grad()
        torch.autograd.backward(task.actions.cloning_loss(outputs, torch.as_tensor(taken[rows])))
        optimizer.step()
    if hasattr(model, "actor_target"):
        model.actor_target.load_state_dict(model.actor.state_dict())


def _watch(task: Task, spec: WorldSpec, teacher: AgentSpec, seed: int) -> list[Array]:
    """For each user that the teacher served: the inputs, features, prices and its action."""
    horizon, places = min(spec.scenario.horizon, _LONGEST_EPISODE), task.problem.places
    episodes = min(-(-_USERS // (horizon * places)), 64)
    short = replace(spec, scenario=replace(spec.scenario, horizon=horizon))
    env, first = short.make(episodes if teacher.batched else None), TEACHING + (seed << 32)
    rows, prices = [], []
    for trial in range(first, first + (1 if teacher.batched else episodes)):
        agent, (obs, info) = teacher.make(env, trial), env.reset(seed=trial)
        agent.reset(info)
        for _ in range(horizon):
            view = env.decode(np.atleast_2d(obs))
            obs, _, _, _, info = env.step(agent.act(obs))
            agent.observe({k: v for k, v in info.items() if k.lstrip("_") not in TRUTH_KEYS})
            prices.append(view.queue / task.problem.theta)
            inputs = task.scaling.inputs(view, prices[-1][:, None], horizon)
            features = view.features.reshape(len(inputs), -1)
            own_prices = prices[-1].repeat(places, axis=0)
            columns = inputs, features, own_prices, task.actions.taken(info, view.caps)
            rows.append([column[view.present.ravel()] for column in columns])
            task.samples += int(np.count_nonzero(info["answered"]))
    task.prices.start_at(np.median(prices, axis=(0, 1)))
    return [np.concatenate(column) for column in zip(*rows, strict=True)]
