"""Playing trials: the pieces that every comparison is made of."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, Protocol, cast

import numpy as np
from gymnasium.vector import VectorEnv

from cora_agents import Agent, lower_bound
from cora_agents.planning.bound import Bound
from cora_agents.planning.relaxation import NoBoundError
from cora_gym.envs.arrivals import bytes_per_trial
from cora_gym.utils.checks import Array
from cora_train.compare.agent_spec import AgentSpec
from cora_train.compare.caveats import CAVEAT, READS_TRUTH, SIMULATES, TRAINS, gravest
from cora_train.compare.scorer import Scorer, ScoringWrapper
from cora_train.compare.seeding import seeded
from cora_train.compare.watching import Usage, watch
from cora_train.compare.world_spec import WorldSpec
from cora_train.compare.wrapping import wrap
from cora_train.runner.progress import phase
from cora_train.runner.runner import Piece, Result

BATCH = "batch"  # For a user's agent: the size of a trial's vector, or 0 if it had none.
_BYTES_PER_PIECE = 60e6


class Callback(Protocol):
    """Follows a piece slot by slot, for experiments that want more than the totals."""

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        """Called with slot 0 after the reset, and then after each step has been observed."""

    def result(self) -> Result:
        """Arrays with a leading axis of trials."""


def trial_pieces(
    name: str,
    spec: WorldSpec,
    player: AgentSpec,
    seeds: range,
    at_once: int | None = None,
    callback: Callable[[], Callback] | None = None,
) -> dict[str, Piece]:
    """One trial for each seed, in batches. `name` must be unique within the sweep."""
    return {
        f"{name} seeds {batch.start}-{batch.stop}": partial(play, spec, player, batch, callback)
        for batch in batches(spec, player, seeds, at_once)
    }


def batches(spec: WorldSpec, player: AgentSpec, seeds: range, at_once: int | None) -> list[range]:
    fits = max(int(_BYTES_PER_PIECE // bytes_per_trial(spec.scenario)), 1)
    size = at_once or min(player.trials_at_once, fits)
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]


def join(results: Iterable[Result]) -> Result:
    """The results of consecutive batches as one."""
    results = list(results)
    return {key: np.concatenate([result[key] for result in results]) for key in results[0]}


def bound_piece(spec: WorldSpec) -> Result:
    """NaN where the world has no bound."""
    try:
        bound = lower_bound(spec.make())
    except NoBoundError:
        bound = Bound(np.nan, np.nan, np.full(len(spec.scenario.budget), np.nan))
    return {name: np.asarray(getattr(bound, name)) for name in ("rate", "no_resource", "prices")}


def play(
    spec: WorldSpec, player: AgentSpec, seeds: range, callback: Callable[[], Callback] | None = None
) -> Result:
    """For each trial: `rate`, `spend` (K) and `queue` (K) as means over slots, and `samples`.

    Where answers have a value, `rating` or `outcome` is the mean of its true expectation.

    The rate is the mean of the true complaint probability. It has the expectation of the share
    who complain, less noise, and it covers users whose answers never arrive.
    """
    spec = player.world(spec)
    try:
        if player.batched or (player.batched is None and _needs_batch(spec, player)):
            return _episode(spec.make(len(seeds)), player, seeds, callback)
        env = spec.make()
        return join(_episode(env, player, [seed], callback) for seed in seeds)
    except Exception as error:
        if player.is_own:
            error.add_note(f"(while playing {player.label}; CORA_DEBUG=1 shows the traceback)")
        raise


def _needs_batch(spec: WorldSpec, player: AgentSpec) -> bool:
    """A class that does not say gets single environments, unless only a vector one works."""

    def works(env: Any) -> bool:
        try:
            _episode(env, player, range(getattr(env, "num_envs", 1)), None, slots=1)
        except Exception:  # The real run raises it again, where it matters.
            return False
        return True

    return not works(spec.make()) and works(spec.make(2))


def _episode(
    env: Any,
    player: AgentSpec,
    seeds: Sequence[int],
    callback: Callable[[], Callback] | None,
    slots: int | None = None,
) -> Result:
    scorer, slots = Scorer(env, len(seeds)), slots or env.unwrapped.scenario.horizon
    usage = watch(env) if player.gets_the_environment else Usage()
    stepper, batched = cast(Any, scorer), isinstance(env, VectorEnv)
    if player.wrappers:
        env = stepper = wrap(ScoringWrapper(env, scorer), player.wrappers)
    with seeded(seeds[0], env.action_space) if player.runs_own_code else nullcontext():
        agent, follow = player.make(env, seeds[0]), callback() if callback else None
        steps_before = usage.steps
        obs, info = stepper.reset(seed=list(seeds) if batched else seeds[0])
        agent.reset(info)
        if follow:
            follow(0, agent, info)
        with phase(player.label, slots, "slots", lambda: scorer.slots):
            while scorer.slots < slots:
                obs, _, _, _, info = stepper.step(agent.act(obs))
                agent.observe(info)
                if follow:
                    follow(scorer.slots, agent, info | scorer.truth)

    result = scorer.result() | (follow.result() if follow else {})
    result["samples"] = _samples(player, agent, result["samples"])
    if usage.steps > slots:  # It has had answers besides its episode's.
        result["samples"] = np.maximum(result["samples"], usage.answers / len(seeds))
    if player.runs_own_code:
        found = {
            TRAINS: steps_before > 0,
            SIMULATES: usage.steps > steps_before + slots,
            READS_TRUTH: usage.truth_was_read,
        }
        result[CAVEAT] = np.full(len(seeds), gravest(each for each in found if found[each]))
        result[BATCH] = np.full(len(seeds), len(seeds) if batched else 0)
    return result


def _samples(player: AgentSpec, agent: Any, offered: Array) -> Array:
    """What the agent says that it learned from; if it does not say, all that it was offered."""
    claimed = None if player.has_a_setting_named_samples else getattr(agent, "samples", None)
    claimed = claimed if isinstance(claimed, int | float | np.number) else None
    if player.is_own and isinstance(agent, Agent) and (handed := agent._handed) is not None:
        claimed = max(float(claimed or 0), handed)
    if claimed is None or np.isclose(claimed, offered.mean(), rtol=1e-9):
        return offered
    return np.full(len(offered), float(claimed))
