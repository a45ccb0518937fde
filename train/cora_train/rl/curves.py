"""Scores on the validation seeds, and their curves in TensorBoard."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter

from cora_gym.core.problem import answer_losses
from cora_gym.utils.checks import Array
from cora_train.compare import stats
from cora_train.compare.agent_spec import agent_spec
from cora_train.compare.scores import measures_in
from cora_train.compare.trials import bound_piece, play
from cora_train.compare.world_spec import WorldSpec
from cora_train.rl.seeds import VALIDATION
from cora_train.runner.runner import Result

Scores = dict[str, float]
_LONGEST_EPISODE, _USERS, _MOST_TRIALS = 10_000, 200_000, 100


class Validation:
    """Whole episodes of the real scenario, with the same users each time."""

    def __init__(self, spec: WorldSpec) -> None:
        horizon = min(spec.scenario.horizon, _LONGEST_EPISODE)
        scenario = replace(spec.scenario, horizon=horizon)
        trials = min(-(-_USERS // (horizon * scenario.users_per_slot)), _MOST_TRIALS)
        # Unless the budget is enforced, the best policy would be the one that overspends most.
        self._spec = WorldSpec(spec.name, scenario, spec.keywords | {"enforce_budget": True})
        self._seeds = range(VALIDATION, VALIDATION + trials)
        self._bound = bound_piece(spec)
        self._score = spec.measure.key
        self._none = play(self._spec, agent_spec("none"), self._seeds)[self._score]
        self.references = {
            "ooqra": self.score("ooqra"),
            "bound": {spec.measure.column: float(self._bound["rate"]), "gap_closed": 1.0},
        }

    def score(self, agent: Any) -> Scores:
        """Only `observed_rate` is free of the truth, so nothing else may steer training.

        For another objective than complaints, it is the mean loss of the answers.
        """
        scenario = self._spec.scenario
        result = play(self._spec, agent_spec(agent), self._seeds, _Answers)
        scores = {
            "complaint_rate": result["rate"].mean(),
            "observed_rate": result["losses"].sum() / max(result["answers"].sum(), 1),
            "gap_closed": stats.gap_closed(result[self._score], self._none, self._bound).value,
        }
        for measure in measures_in(result)[1:]:
            scores[measure.column] = result[measure.key].mean()
        for k, name in enumerate(scenario.resource_names):
            spend, budget = result["spend"][:, k].mean(), scenario.budget[k]
            scores[f"spend_over_budget/{name}"] = spend / budget if budget else np.nan
            scores[f"queue/{name}"] = result["queue"][:, k].mean()
        return {name: float(value) for name, value in scores.items()}


class _Answers:
    def __init__(self) -> None:
        self._totals: dict[str, Array] = {}

    def __call__(self, slot: int, agent: Any, info: dict[str, Any]) -> None:
        if slot:
            parts = {"losses": answer_losses(agent.problem, info), "answers": info["answered"]}
            self._totals = {name: self._totals.get(name, 0.0) + x for name, x in parts.items()}

    def result(self) -> Result:
        return self._totals


class TensorBoardCurves:
    """Named curves in TensorBoard, which overlays them since their tags are the same."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "tensorboard"
        self._writers: dict[str, Any] = {}

    def log(self, steps: int, scores: dict[str, Scores]) -> None:
        for name, values in scores.items():
            if name not in self._writers:  # A run that was killed may have logged this step.
                self._writers[name] = SummaryWriter(str(self._folder / name), purge_step=steps)
            for tag, value in values.items():
                self._writers[name].add_scalar(tag, value, steps)
            self._writers[name].flush()

    def close(self) -> None:
        for writer in self._writers.values():
            writer.close()
