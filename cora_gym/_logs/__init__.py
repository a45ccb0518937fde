"""Operators' logs, and the worlds that scenario files make of them.

pandas is imported when a log is read, and scikit-learn only when a model has to be fitted.
"""

import os
import warnings
from pathlib import Path

from cora_gym._logs.rows import Log
from cora_gym._scenario import Scenario

__all__ = ["Log", "load_scenario", "open_log"]


def open_log(path: str | os.PathLike[str]) -> Log:
    """The usable rows of a scenario file's log. Nothing is fitted."""
    from cora_gym._logs.log import read_log
    from cora_gym._logs.spec import read_spec

    spec = read_spec(Path(path))
    log = read_log(spec)
    if log.dropped:
        warnings.warn(f"{spec.data.name}: {log.account()}", stacklevel=2)
    return log


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The world of a scenario file. Its model is fitted only if it is not stored yet."""
    from cora_gym._logs.store import model_for
    from cora_gym._logs.world import scenario_of

    log = open_log(path)
    return scenario_of(log, model_for(log, Path(path)))
