"""Noticing the clients that store every info in one table, and so need `fixed_info`.

Neither tells its environment so, and both fail on the usual infos: Minari at the first step, and
TorchRL at the end of an episode. The usual ones cannot change, since programs tell a reset from a
step by its keys.
"""

import inspect
import sys
from typing import Any

import gymnasium as gym


def called_by_recorder() -> bool:
    """Whether Minari's `DataCollector` with infos, or a vector in TorchRL, is among the callers."""
    frame = inspect.currentframe() if {"minari", "torchrl"} & sys.modules.keys() else None
    while frame := frame and frame.f_back:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("torchrl.envs.libs.gym"):
            if getattr(frame.f_locals.get("self"), "batch_size", ()):
                return True
        elif module.startswith("minari.data_collector"):
            caller = frame.f_locals.get("self")
            if isinstance(caller, gym.Wrapper) and _stores_infos_as_they_are(caller):
                return True
    return False


def _stores_infos_as_they_are(collector: Any) -> bool:
    """Minari has no public form of these settings, so without them the user is asked."""
    try:
        records_infos, callback = collector._record_infos, collector._step_data_callback
    except AttributeError:
        raise ValueError(
            "this version of Minari does not show whether it records infos; make the environment "
            "with fixed_info=True if it does, and with fixed_info=False if not"
        ) from None
    # A callback of the user's own may deal with the usual infos.
    return bool(records_infos) and type(callback).__module__.startswith("minari.")
