"""The names and units in which a plan speaks: the log's own, where there is one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cora_gym import Problem
from cora_gym.core.outcome import YES_NO
from cora_gym.logs.log import Log
from cora_gym.logs.names import printable
from cora_gym.utils.checks import Array
from cora_train.evidence.given import already_given, own_column
from cora_train.reports.objective import Objective
from cora_train.reports.tables import number


@dataclass(frozen=True)
class Terms:
    objective: Objective
    score_name: str  # such as "complaint rate" or "mean delay_ms"
    score_unit: str
    resources: Sequence[str]
    units: Sequence[str]  # of each resource
    options: Sequence[str]  # their names, if there are any
    per: str  # what a budget is for
    given: Array | float = 0.0  # (K,), what a budget comes on top of; NaN if that is unknown
    meanings: Sequence[str] = ()  # sentences on which columns the names stand for
    fitted: bool = False  # whether the scores are those of a model of a log

    @classmethod
    def of(
        cls, objective: Objective, problem: Problem, names: Sequence[str], log: Log | None
    ) -> "Terms":
        names = [printable(name) for name in names]
        options = [printable(name) for name in problem.options.names] if problem.options else []
        per = "user" if problem.places == 1 and not problem.users_stay else "time step"
        terms = cls(objective, objective.name, "", names, [""] * len(names), options, per)
        return terms._of_log(log) if log else terms

    def _of_log(self, log: Log) -> "Terms":
        names, units, columns = list(self.resources), list(self.units), []
        for k, name in enumerate(self.resources):
            if (d := own_column(log, k)) is not None and log.coefficients[d, k] == 1:
                units[k] = log.units.get(column := log.feature_names[d], "")
                columns += [f"{name} as in {printable(column)}"] if column != name else []
            names[k] = f"extra {name}" if log.sets[k] is None and not self.options else name
        meanings = [f"A complaint is a row with: {printable(log.complaint_rule, 200)}"]
        if log.rating_scale:
            meanings.append(f"Ratings are those of {printable(log.outcome_column or '')}.")
        meanings += [f"Units: {', '.join(columns)}."] if columns else []
        if log.options:
            meanings.append(f"An option is named by {printable('/'.join(log.options.columns))}.")
        terms = replace(self, resources=names, units=units, meanings=meanings)
        answers = printable(log.outcome_column or "")
        if self.objective.goal.name == "outcome":
            unit = log.units.get(log.outcome_column or "", "")
            terms = replace(terms, score_name=f"mean {answers}", score_unit=unit)
        if self.objective.goal == YES_NO != log.outcome:
            aim = f'The aim is few complaints. The objective "{log.outcome.name}" aims at'
            terms = replace(terms, meanings=[*meanings, f"{aim} the mean of {answers}."])
        return replace(terms, given=already_given(log), fitted=log.truth == "fitted")

    def score(self, loss: float) -> str:
        return f"{self.objective.text(self.objective.score(loss))} {self.score_unit}".strip()

    def result(self, loss: float) -> str:
        return f"a {self.score_name} of {self.score(loss)}"

    def amounts(self, amounts: Array) -> str:
        """Such as "airtime = 0.4, gpu = 130 W"."""
        parts = zip(self.resources, amounts, self.units, strict=True)
        return ", ".join(f"{name} = {number(x)} {unit}".strip() for name, x, unit in parts)

    def choice(self, choice: Array) -> str:
        return self.options[int(choice[-1])] if self.options else self.amounts(choice)

    def mix(self, shares: Array, choices: Array) -> str:
        """What users get who draw the `choices`, (C, W), in these shares, (C,)."""
        used = sorted(np.flatnonzero(shares), key=lambda i: tuple(choices[i]))
        if len(used) == 1:
            return self.choice(choices[used[0]])
        parts = (f"{self.choice(choices[i])} for {percent(shares[i])}" for i in used)
        return f"{'; '.join(parts)} (at random)"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"
