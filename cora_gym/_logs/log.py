"""From a table's cells to the arrays of a `Log`."""

import numpy as np
import pandas as pd

from cora_gym._logs.rows import Log
from cora_gym._logs.spec import Spec


def read_log(spec: Spec) -> Log:
    table = pd.read_csv(spec.data, float_precision="round_trip")
    features = np.ascontiguousarray(table[list(spec.features)].to_numpy(np.float64))
    complaints = spec.complaint.apply(table[spec.complaint.column].to_numpy(np.float64))
    resources = spec.resources.values()
    return Log(
        features=features,
        complaints=complaints,
        feature_names=spec.features,
        columns=spec.features,
        categories={},
        resource_names=tuple(spec.resources),
        coefficients=np.array([[r.effect.get(f, 0.0) for r in resources] for f in spec.features]),
        budget=np.array([r.budget for r in resources]),
        cap=np.array([r.cap for r in resources]),
        lower=features.min(axis=0),
        upper=features.max(axis=0),
        horizon=spec.horizon,
        history=spec.history,
        units={},
        dropped=(),
        notes=(),
    )
