"""Operators' logs, and the worlds that scenario files make of them.

A log goes one way: file -> table (`reading/`) -> log (`cleaning/`) -> truth (`truth/`) -> scenario.
The readers are imported when a log is read, and scikit-learn only when a model has to be fitted.
"""

import os
import warnings
from pathlib import Path

from cora_gym.core.scenario import Scenario
from cora_gym.logs.encoding import encode_row
from cora_gym.logs.log import Log, edge_caps

__all__ = ["Log", "edge_caps", "encode_row", "load_scenario", "open_log"]


def open_log(path: str | os.PathLike[str]) -> Log:
    """The usable rows of a scenario file's log. Nothing is fitted."""
    from cora_gym.logs.cleaning.build import make_log
    from cora_gym.logs.reading.files import read_table
    from cora_gym.logs.spec import read_spec

    spec = read_spec(Path(path))
    log = make_log(spec, read_table(spec))
    for remark in ([log.account()] if log.dropped else []) + list(log.notes):
        warnings.warn(f"{spec.data.name}: {remark}", stacklevel=2)
    return log


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The world of a scenario file. Its model is fitted only if it is not stored yet."""
    from cora_gym.logs.scenario import stored_scenario

    return stored_scenario(open_log(path), Path(path))
