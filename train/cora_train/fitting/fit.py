"""From an operator's log to a scenario, with a report on how far to trust it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from cora_gym.logs.cleaning.build import make_log
from cora_gym.logs.reading.files import read_table
from cora_gym.logs.scenario import measured_scenario, menu_of, scenario_of
from cora_gym.logs.truth import store
from cora_gym.logs.truth.boosting import fit_trees
from cora_gym.logs.truth.model import Model, truth_of
from cora_train.evidence.evidence import Evidence
from cora_train.evidence.origin import remember
from cora_train.fitting import output, report
from cora_train.fitting.result import FitResult, summarise
from cora_train.fitting.source import parse_arguments
from cora_train.runner.progress import READING, WRITING, phase, reported


def fit(
    log: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame,
    *,
    features: Sequence[str] | None = None,
    complaint: str | None = None,
    resources: Mapping[str, Mapping[str, Any]] | None = None,
    objective: str = "complaint",
    out: str | os.PathLike[str] | bool | None = None,
    force: bool = False,
    **keys: Any,
) -> FitResult:
    """Fit a world to a log, and measure how well it predicts rows that it did not see.

    Args:
        log: a table's path or a DataFrame. Or the path of a scenario file, with no other keys;
            that file is left as it is, and with `out` its model is stored beside it.
        features: the columns that are known when a user arrives.
        complaint: a yes/no column, or a rule such as `"stalls > 0"`.
        resources: by name, `{"effect": {column: size}, "budget": amount, "cap": amount}`. Without
            a cap a resource gets the widest one that stays inside the log. With `"sets": column`
            in place of the effect, its amounts are total levels. With `options`, it has `"price"`
            in place of the effect: a column, or a dict by option.
        objective: `"complaint"`, `"rating"` or `"outcome"`: what the verdicts, the best fixed
            mix and the warnings on resources are about. The world is the same for all.
        out: the folder for the scenario file, its model and the report, or the scenario file's
            own path if it ends in `.toml`. True picks a folder under `results/`. By default
            nothing is written.
        force: replace a scenario file that says something else, or the fit of other rows.
        **keys: the other keys of a scenario file. With `rating=column` the answers are ratings,
            and with `outcome=column, better="lower"` real numbers. With `options=[column, ...]`
            each user gets one combination of these columns.
            With `truth="measured"` no model is fitted or stored.

    Returns:
        The fitted scenario, with a verdict for each resource, held-out scores and warnings.

    Examples:
        >>> result = cora_train.fit(
        ...     "examples/playbacks.csv",
        ...     features=["rtt_ms", "bitrate_mbps", "device"],
        ...     complaint="stalls > 0",
        ...     resources={"bandwidth": {"effect": {"bandwidth_mbps": 1}, "budget": 1}},
        ... )
        >>> result.rows_used, round(result.complaint_rate, 2)
        (2000, 0.38)
        >>> env = gym.make("CORA-v0", scenario=result.scenario)
    """
    given = {"features": features, "complaint": complaint, "resources": resources, **keys}
    given = {key: value for key, value in given.items() if value is not None}
    with phase("Fitting", 4, "steps") as done:
        with phase(READING):
            source = parse_arguments(log, given)
            table = read_table(source.spec, source.frame)
        with phase("Cleaning the log"):
            rows = make_log(source.spec, table)
            evidence = Evidence(rows)
        judged = evidence.about(objective)
        # Before the folder is claimed, so that a refusal leaves nothing behind.
        scenario = measured_scenario(rows) if rows.truth == "measured" else None
        if scenario is None:
            menu_of(rows).check_budget(rows.budget, 1, rows.resource_names)
        document = source.document(table, rows)
        paths = output.claim(out, source.path, document, rows, force=force) if out else None
        frame = None if source.frame is None else table
        del table  # A file's cells take more memory than the fit.
        done(1)

        model = None
        if scenario is None:
            kept = paths.scenario if paths else source.path
            model = (kept and store.stored_trees(rows, kept)) or _fit_model(evidence)
            done(2)
            scenario = scenario_of(rows, truth_of(model, rows))
        done(3)

        with phase("Scoring the model"):
            result = summarise(evidence, judged, remember(scenario, evidence))
        if paths is None:
            return result
        with phase(WRITING):
            output.write(paths, rows, model, frame)
            result = replace(result, path=paths.scenario, folder=paths.folder)
            report.write(paths.folder, source.spec.data.name, result, evidence)
        return result


@reported("Growing the trees")
def _fit_model(evidence: Evidence) -> Model:
    log = evidence.log
    trees = fit_trees(log.features, log.complaints, log.directions, evidence.setting)
    return trees if log.outcomes is None else evidence.values.fit.model(trees)
