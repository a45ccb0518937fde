"""A warm start: teach the network the actions of another agent."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from cora_gym.core.actions import encode
from cora_gym.core.infos import TRUTH_KEYS
from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.learning.gated import GATE_GAIN
from cora_train.rl.learning.models import actor
from cora_train.rl.learning.task import Task
from cora_train.rl.seeds import TEACHING

_LONGEST_EPISODE, _USERS = 6000, 100_000
_UPDATES, _BATCH, _RATE = 1500, 512, 5e-3


def clone(model: Any, task: Task, spec: WorldSpec, teacher: AgentSpec, seed: int) -> None:
    inputs, actions = map(torch.as_tensor, _watch(task, spec, teacher, seed))
    network, resources = actor(model), actions.shape[1]
    optimizer = torch.optim.Adam(network.parameters(), _RATE, fused=True)
    for update in range(_UPDATES):
        optimizer.param_groups[0]["lr"] = _RATE * (1 - update / _UPDATES)
        rows = torch.randint(len(inputs), (_BATCH,))
        outputs, wanted = network(inputs[rows]), actions[rows]
        amounts, gates = outputs[:, :resources], outputs[:, resources:]
        loss = (amounts - wanted).abs()
        if gates.numel():
            given = (wanted > -1).float()
            # Labels short of 0 and 1 leave the gates open to exploration.
            loss = given * loss + functional.binary_cross_entropy_with_logits(
                GATE_GAIN * gates, 0.02 + 0.96 * given
            )
        optimizer.zero_grad()
        loss.mean().backward()
        optimizer.step()
    if hasattr(model, "actor_target"):
        model.actor_target.load_state_dict(model.actor.state_dict())


def _watch(task: Task, spec: WorldSpec, teacher: AgentSpec, seed: int) -> tuple[Array, Array]:
    """The network's inputs and the teacher's actions, a row for each user that it served."""
    horizon, places = min(spec.scenario.horizon, _LONGEST_EPISODE), task.problem.places
    episodes = min(-(-_USERS // (horizon * places)), 64)
    short = replace(spec, scenario=replace(spec.scenario, horizon=horizon))
    env, first = short.make(episodes if teacher.batched else None), TEACHING + (seed << 32)
    inputs, actions, prices = [], [], []
    for trial in range(first, first + (1 if teacher.batched else episodes)):
        agent, (obs, info) = teacher.make(env, trial), env.reset(seed=trial)
        agent.reset(info)
        for _ in range(horizon):
            view = env.decode(np.atleast_2d(obs))
            obs, _, _, _, info = env.step(agent.act(obs))
            agent.observe({k: v for k, v in info.items() if k.lstrip("_") not in TRUTH_KEYS})
            prices.append(view.queue / task.problem.theta)
            here = view.present.ravel()
            inputs.append(task.scaling.inputs(view, prices[-1][:, None], horizon)[here])
            actions.append(encode(info["allocation"], view.caps).reshape(len(here), -1)[here])
            task.samples += int(np.count_nonzero(info["answered"]))
    task.prices.start_at(np.median(prices, axis=(0, 1)))
    return np.concatenate(inputs), np.concatenate(actions)
