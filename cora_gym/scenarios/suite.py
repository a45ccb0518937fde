"""The benchmark's suites. A change to a released world or list makes a new suite."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cora_gym.core.scenario import Scenario
from cora_gym.scenarios import generated, offloading, paper, streaming, synthetic, viewers
from cora_gym.scenarios.churn import churn
from cora_gym.scenarios.machines import machines
from cora_gym.scenarios.tasks import tasks
from cora_gym.scenarios.video import video
from cora_gym.scenarios.wear import wear
from cora_gym.utils.checks import one_of

DEVELOPMENT_SEEDS = range(1000)
# Test seeds start at 100,000. These are the first with shapes that no other world here has.
_TEST_SEEDS = (100_003, 100_004, 100_005)


class BenchWorld(NamedTuple):
    name: str
    capability: str
    build: Callable[[], Scenario]
    objective: str = "complaint"


def generated_world(seed: int) -> BenchWorld:
    return BenchWorld(f"generated-{seed}", "generated", partial(generated.generate, seed))


_LATE_RUSH = BenchWorld("late-rush", "change", streaming.late_rush)
_FIRST = (
    BenchWorld("gaussian-10", "paper", lambda: paper.gaussian("posterior")),
    BenchWorld("gaussian-5", "paper", lambda: replace(paper.gaussian("posterior"), budget=5)),
    BenchWorld("quadrant-2", "paper", lambda: replace(paper.gaussian("quadrant"), budget=2)),
    BenchWorld("youtube-0.5", "paper", lambda: replace(paper.youtube(), budget=0.5)),
    BenchWorld("hetero-20", "paper", lambda: paper.hetero("posterior")),
    BenchWorld("short", "few answers", streaming.short),
    BenchWorld("rare", "rare complaints", streaming.rare_complaints),
    BenchWorld("features-30", "many features", partial(streaming.many_features, 30)),
    BenchWorld("features-100", "many features", partial(streaming.many_features, 100)),
    BenchWorld("rush-hours", "cycles", streaming.rush_hours),
    _LATE_RUSH,
    BenchWorld("drift", "change", synthetic.drift),
    BenchWorld("late-answers", "late and scarce answers", streaming.late_answers),
    BenchWorld("edge", "several resources", synthetic.edge),
    BenchWorld("tiers", "tiers", streaming.tiers),
    BenchWorld("rating-complaints", "ratings", viewers.rating),
    BenchWorld("rating-mean", "ratings", viewers.rating, "rating"),
    BenchWorld("offload", "non-linear effects", offloading.offload),
    BenchWorld(
        "hidden-z", "hidden Z", lambda: replace(paper.hetero("posterior"), hidden_coefficients=True)
    ),
    *map(generated_world, _TEST_SEEDS),
)
_SECOND = (
    BenchWorld("faint", "faint effect", streaming.faint),
    BenchWorld("cold", "cold start", streaming.cold),
    BenchWorld("machines", "many options", machines),
    BenchWorld("spikes", "rare outcomes", streaming.spikes, "outcome"),
    _LATE_RUSH,
    generated_world(_TEST_SEEDS[2]),
    BenchWorld("tasks", "planning", tasks),
    BenchWorld("wear", "planning", wear),
    BenchWorld("video-cap", "slot cap", lambda: replace(video(load=1.6), budget=2.6, slot_cap=3)),
    BenchWorld("video-cold", "cold start", lambda: replace(video(), horizon=200, history=0)),
    BenchWorld("video-hidden", "hidden state", lambda: replace(video(), hidden_features=[1])),
    BenchWorld("churn-hidden", "hidden state", lambda: replace(churn(), hidden_features=[0])),
)
SUITES = {1: [world.name for world in _FIRST], 2: [world.name for world in _SECOND]}
WORLDS = {world.name: world for world in (*_FIRST, *_SECOND)}


def find(name: str) -> BenchWorld:
    if isinstance(name, str) and (seed := re.fullmatch(r"generated-([0-9]+)", name)):
        return generated_world(int(seed[1]))
    return WORLDS[one_of("world", name, WORLDS)]
