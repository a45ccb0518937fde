"""Write playbacks.csv, a synthetic log: no real user or network is in it.

A playback stalls when its bandwidth, less what delay costs, falls short of its video's bit rate.
The bandwidth is drawn independently of the rest, so its effect in this log is causal.
"""

from pathlib import Path

import numpy as np
import pandas as pd

DEMAND = {"phone": 0.8, "laptop": 1.0, "tv": 1.4}


def stall_chance(log: pd.DataFrame) -> pd.Series:
    goodput = log["bandwidth_mbps"] / (1 + log["rtt_ms"] / 200)
    headroom = goodput / (log["bitrate_mbps"] * log["device"].map(DEMAND))
    return 0.02 + 0.96 / (1 + headroom**4)


def make_log(rows: int = 2000, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    log = pd.DataFrame(
        {
            "bandwidth_mbps": rng.uniform(0.5, 12, rows).round(2),
            "rtt_ms": rng.lognormal(4, 0.6, rows).round().astype(int),
            "bitrate_mbps": rng.choice([1.5, 2.5, 4.0, 6.0], rows),
            "device": rng.choice(list(DEMAND), rows, p=[0.5, 0.3, 0.2]),
        }
    )
    stalled = rng.random(rows) < stall_chance(log)
    return log.assign(stalls=stalled * rng.geometric(0.5, rows))


if __name__ == "__main__":
    make_log().to_csv(Path(__file__).with_name("playbacks.csv"), index=False, lineterminator="\n")
