"""Time and peak memory of reading and fitting a large log, and the speed of the fitted model.

Run `python benchmarks/logs.py [ROWS ...]`, or with `--forms` to read one log in each of its forms.
Each measurement has a process of its own.
"""

import argparse
import multiprocessing
import os
import re
import runpy
import tempfile
import time
import timeit
import tomllib
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tomli_w

EXAMPLES = Path(__file__).parents[1] / "examples"
NOISE = [f"noise_{i}" for i in range(8)]  # With the example's columns, 14 features.


def write(folder: Path, rows: int) -> None:
    log = runpy.run_path(str(EXAMPLES / "make_log.py"))["make_log"](rows)
    log[NOISE] = np.random.default_rng(1).normal(size=(rows, len(NOISE))).round(6)
    log.to_csv(folder / "playbacks.csv", index=False)
    names = "".join(f'"{name}", ' for name in NOISE)
    scenario = (EXAMPLES / "scenario.toml").read_text("utf-8")
    (folder / "scenario.toml").write_text(scenario.replace("features = [", f"features = [{names}"))


def write_forms(folder: Path) -> list[str]:
    """The same rows in other forms, each with a scenario file. Returns the names of the forms."""
    import pandas as pd

    log = pd.read_csv(folder / "playbacks.csv")
    log.to_json(folder / "log.jsonl", orient="records", lines=True)
    with zipfile.ZipFile(folder / "log.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(folder / "playbacks.csv", "playbacks.csv")
    (folder / "parts").mkdir()
    for i, part in log.groupby(log.index * 100 // len(log)):
        part.to_csv(folder / "parts" / f"{i}.csv", index=False)
    log.drop(columns=NOISE).to_csv(folder / "left.csv", index_label="id")
    log[NOISE].sample(frac=1, random_state=0).to_csv(folder / "right.csv", index_label="id")
    log["start"] = pd.date_range("2024-01-01", periods=len(log), freq="7s")
    log.to_csv(folder / "stamps.csv", index=False)
    keys = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    forms = {
        "CSV": {},
        "JSON lines": {"data": "log.jsonl"},
        "Zipped CSV": {"data": "log.zip"},
        "100 CSV files": {"data": "parts"},
        "Two joined tables": {"data": "left.csv", "join": {"data": "right.csv", "on": "id"}},
        "CSV with time stamps": {"data": "stamps.csv", "features": [*keys["features"], "start"]},
    }
    for name, changes in forms.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(keys | changes), "utf-8")
    return list(forms)


def peak() -> str:
    kilobytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return f"{int(kilobytes) * 1024 / 1e9:.2f} GB"


def measure_reading(path: Path) -> dict[str, str]:
    from cora_gym.logs import open_log

    start = time.process_time()
    rows = len(open_log(path).features)
    seconds = time.process_time() - start
    return {"Form": path.stem, "Rows": f"{rows:,}", "Read": f"{seconds:.1f} s", "Memory": peak()}


def measure(folder: Path) -> dict[str, str]:
    os.environ["CORA_CACHE"] = str(folder)
    from cora_gym import load_scenario
    from cora_train.fitting.fit import fit

    start = time.process_time()
    fit(folder / "scenario.toml", out=folder / "report")
    fitted = time.process_time()
    memory = peak()
    scenario = load_scenario(folder / "scenario.toml")
    loaded = time.process_time()
    users = scenario.users(np.random.default_rng(0), 100_000)
    one = users[:1]
    point = min(timeit.repeat(lambda: scenario.complaint(users), number=1)) / len(users)
    call = min(timeit.repeat(lambda: scenario.complaint(one), number=1000)) / 1000
    print(f"The model takes {point * 1e9:.0f} ns a point, and {call * 1e6:.1f} µs a call.")
    return {
        "Fit and report": f"{fitted - start:.1f} s",
        "Load afterwards": f"{loaded - fitted:.1f} s",
        "Memory": memory,
    }


def results(rows: int, forms: bool) -> list[dict[str, str]]:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as temporary,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        folder = Path(temporary)
        pool.submit(write, folder, rows).result()
        if not forms:
            return [{"Rows": f"{rows:,}"} | pool.submit(measure, folder).result()]
        names = pool.submit(write_forms, folder).result()
        return [pool.submit(measure_reading, folder / f"{name}.toml").result() for name in names]


def main() -> None:
    from printing import show  # Here, so that its imports add nothing to the workers' memory.

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*")
    parser.add_argument("--forms", action="store_true")
    options = parser.parse_args()
    sizes = options.rows or ([1_000_000] if options.forms else [100_000, 300_000, 1_000_000])
    table = [row for rows in sizes for row in results(rows, options.forms)]
    show("log-forms" if options.forms else "log-sizes", table)


if __name__ == "__main__":
    main()
