"""All that is asked of one log, worked out once and only when it is needed."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cora_gym.logs.log import Log
from cora_gym.logs.names import printable
from cora_gym.logs.truth.boosting import CrossValidation, Folds, choose
from cora_gym.logs.truth.index_fit import IndexFit, value_folds
from cora_gym.logs.truth.measured import Cells
from cora_gym.utils.checks import Array
from cora_train.evidence.given import two_valued
from cora_train.evidence.overlap import OptionOverlap
from cora_train.evidence.users import detected_users
from cora_train.evidence.verdict import Examination, Finding
from cora_train.reports.objective import Objective
from cora_train.runner.progress import phase


class Evidence:
    """A log's folds, its recurring users, and a finding for each resource."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.folds = Folds(log.features, log.complaints, log.users)
        self.objective = Objective()

    def about(self, objective: str | None) -> "Evidence":
        """The evidence on an objective, by its name."""
        return self if Objective.of(objective, self.log.outcome) == self.objective else self.values

    @property
    def measures(self) -> list["Evidence"]:
        """The evidence on the complaints, and then on the answers' values if they have any."""
        return [self.about(measure.name) for measure in self.log.outcome.measures]

    @cached_property
    def values(self) -> "ValueEvidence":
        return ValueEvidence(self)

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.log)

    @cached_property
    def overlap(self) -> OptionOverlap:
        return OptionOverlap(self.log, self.folds.features)

    @cached_property
    def setting(self) -> CrossValidation:
        """The trees' size and held-out predictions."""
        with phase("Cross-validating the model"):
            return choose(self.folds, self.log.directions, self.log.options)

    @property
    def modelled(self) -> Array:
        """(D,): the features that the fitted world depends on."""
        used = self.setting.used.copy()
        used[-1] |= self.setting.intercepts > 0
        return np.asarray(used & (self.setting.trees > 0))

    @cached_property
    def detected_users(self) -> Array | None:
        """Codes for the rows of `folds`, where the log names no users but seems to repeat them."""
        return detected_users(self.log, self.folds.features)

    @property
    def users(self) -> Array:
        """The groups of the rows of `folds` that standard errors take to be independent."""
        return self.folds.users if self.detected_users is None else self.detected_users

    @cached_property
    def findings(self) -> dict[str, Finding]:
        names, found = self.log.resource_names, dict[str, Finding]()
        if self.log.options is not None:  # All resources are spent through the option.
            with phase("Testing the options"):
                return dict.fromkeys(names, self._examine(0))
        with phase("Testing the effects", len(names), "resources", found.__len__):
            for k, name in enumerate(names):
                found[name] = self._examine(k)
        return found

    def _examine(self, k: int) -> Finding:
        return Examination(self.log, k, self.folds, self.users, self.objective).finding()

    @property
    def verdicts(self) -> dict[str, str]:
        return {name: finding.verdict for name, finding in self.findings.items()}

    def lines(self) -> list[str]:
        """The verdicts as every command prints them."""
        findings = self.findings
        if self.log.options is not None:
            findings = {"the options": findings[self.log.resource_names[0]]}
        return [
            printable(f"Verdict on {name}: {finding.verdict}. {finding.reason}", 2000)
            for name, finding in findings.items()
        ]

    def warnings(self) -> list[str]:
        """Of amounts that a plan should not give."""
        return [*self._between_two_levels(), *self.rises()]

    def _between_two_levels(self) -> Iterator[str]:
        log = self.log
        for k in np.flatnonzero(two_valued(log)):
            name, d = log.resource_names[k], log.sets[k]
            low, high = f"{log.lower[d]:.10g}", f"{log.upper[d]:.10g}"
            yield (
                f"the log has {name!r} only at {low} and {high}, so a figure for an amount between "
                "them is that of a random mix of the two. If no such amount exists, keep agents "
                f"from giving it: fit with --levels {name}={low},{high} (in a scenario file, "
                "`levels`)."
            )

    def rises(self) -> list[str]:
        """A warning for each resource of which more first helps and then hurts."""
        log, warnings = self.log, []
        for k, (name, finding) in enumerate(self.findings.items()):
            if finding.response and finding.response.rise:
                (level, rise), moved = finding.response.rise, np.flatnonzero(log.coefficients[:, k])
                where = "at high levels"
                if len(moved) == 1:
                    value = level * log.coefficients[moved[0], k]
                    where = f"past {value:,.6g} of {log.feature_names[moved[0]]!r}"
                fitted = " The fitted world assumes that more never hurts, so it is wrong there."
                unit = self.objective.unit
                size = self.objective.text(rise * abs(unit), 2)
                warnings.append(
                    f"with more {name!r} the {self.objective.name} "
                    f"{'rises' if unit > 0 else 'falls'} again, by {size} {where}."
                    f"{fitted if log.truth == 'fitted' else ''} Keep users below that with a cap."
                )
        return warnings


class ValueEvidence(Evidence):
    """The same for the mean rating or outcome: each row's loss stands in for its complaint."""

    def __init__(self, complaints: Evidence) -> None:
        self.log, self._complaints = complaints.log, complaints
        self.objective = Objective(self.log.outcome)
        self.folds = value_folds(self.log, complaints.folds)

    @cached_property
    def fit(self) -> IndexFit:
        with phase(f"Fitting the {self.objective.answers}"):
            return IndexFit(self.log, self.folds)

    @cached_property
    def setting(self) -> CrossValidation:
        """What both parts of the model use, and the held-out predictions of the whole."""
        first, index = self._complaints.setting, self.fit.setting
        used = first.used & (first.trees > 0) | index.used & (index.trees > 0)
        trees = max(first.trees, index.trees)
        return index._replace(
            used=used,
            trees=trees,
            intercepts=first.intercepts or index.intercepts,
            chances=self.fit.held_out(first),
        )
