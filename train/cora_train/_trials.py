"""Playing trials: the pieces that every comparison is made of."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

import numpy as np

from cora_agents import lower_bound
from cora_gym._arrivals import bytes_per_trial
from cora_gym._checks import Array
from cora_train._entrants import Entrant
from cora_train._runner import Piece, Result
from cora_train._worlds import WorldSpec

_BYTES_PER_PIECE = 60e6
_SECRET = "complaint_probability"


class Watcher(Protocol):
    """Follows a piece slot by slot, for experiments that want more than the totals."""

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        """Called with slot 0 after the reset, and then after each step has been observed."""

    def result(self) -> Result:
        """Arrays with a leading axis of trials."""


def trial_pieces(
    name: str,
    spec: WorldSpec,
    entrant: Entrant,
    seeds: range,
    at_once: int | None = None,
    watcher: Callable[[], Watcher] | None = None,
) -> dict[str, Piece]:
    """One trial for each seed, in batches. `name` must be unique within the sweep."""
    fits = max(int(_BYTES_PER_PIECE // bytes_per_trial(spec.scenario)), 1)
    size = at_once or min(entrant.trials_at_once, fits)
    batches = (seeds[start : start + size] for start in range(0, len(seeds), size))
    return {
        f"{name} seeds {batch.start}-{batch.stop}": partial(play, spec, entrant, batch, watcher)
        for batch in batches
    }


def join(results: Iterable[Result]) -> Result:
    """The results of consecutive batches as one."""
    results = list(results)
    return {key: np.concatenate([result[key] for result in results]) for key in results[0]}


def bound_piece(spec: WorldSpec) -> Result:
    bound = lower_bound(spec.make())
    return {name: np.asarray(getattr(bound, name)) for name in ("rate", "no_resource", "prices")}


def play(
    spec: WorldSpec, entrant: Entrant, seeds: range, watcher: Callable[[], Watcher] | None = None
) -> Result:
    """For each trial: `rate`, `spend` (K) and `queue` (K) as means over slots, and `samples`.

    The rate is the mean of the true complaint probability. It has the expectation of the share
    who complain, less noise, and it covers users whose answers never arrive.
    """
    try:
        if entrant.batched or (entrant.batched is None and _needs_batch(spec, entrant)):
            return _episode(spec.make(len(seeds)), entrant, seeds.start, len(seeds), watcher)
        env = spec.make()
        return join(_episode(env, entrant, seed, 1, watcher) for seed in seeds)
    except Exception as error:
        if entrant.is_own:
            error.add_note(f"(while playing {entrant.label}; CORA_DEBUG=1 shows the traceback)")
        raise


def _needs_batch(spec: WorldSpec, entrant: Entrant) -> bool:
    """A class that does not say gets single environments, unless only a vector one works."""

    def works(env: Any) -> bool:
        try:
            _episode(env, entrant, 0, getattr(env, "num_envs", 1), None, slots=1)
        except Exception:  # The real run raises it again, where it matters.
            return False
        return True

    return not works(spec.make()) and works(spec.make(2))


def _episode(
    env: Any,
    entrant: Entrant,
    seed: int,
    trials: int,
    watcher: Callable[[], Watcher] | None,
    slots: int | None = None,
) -> Result:
    scenario, agent = env.unwrapped.scenario, entrant.make(env, seed)
    places, _, resources = env.unwrapped.problem.shape
    chances, spend = np.zeros((trials, places)), np.zeros((trials, places, resources))
    queue, answers = np.zeros((trials, resources)), np.zeros((trials, places))
    users = np.full(trials, scenario.horizon * places * (scenario.arrivals is None), dtype=float)
    watch = watcher() if watcher else None
    obs, info = env.reset(seed=seed)
    agent.reset(info)
    if watch:
        watch(0, agent, info)
    for slot in range(1, (slots or scenario.horizon) + 1):
        if scenario.arrivals is not None:
            users += env.unwrapped.decode(obs).present.sum(axis=-1)
        obs, _, _, _, info = env.step(agent.act(obs))
        chance = info.pop(_SECRET)  # The agent never sees it.
        info.pop("_" + _SECRET, None)
        chances += chance
        spend += info["allocation"]
        queue += info["queue"]
        answers += info["answered"]
        agent.observe(info)
        if watch:
            watch(slot, agent, info | {_SECRET: chance})
    return {
        "rate": chances.sum(axis=1) / np.maximum(users, 1),
        "spend": spend.sum(axis=1) / scenario.horizon,
        "queue": queue / scenario.horizon,
        "samples": _samples(agent, scenario.history + answers.sum(axis=1)),
        **(watch.result() if watch else {}),
    }


def _samples(agent: Any, offered: Array) -> Array:
    """What the agent says that it learned from; if it does not say, all that it was offered."""
    claimed = getattr(agent, "samples", None)
    if not isinstance(claimed, int | float | np.number) or np.isclose(
        claimed, offered.mean(), rtol=1e-9
    ):
        return offered
    return np.full(len(offered), float(claimed))
