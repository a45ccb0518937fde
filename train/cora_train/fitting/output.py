"""Where a fit's scenario file and model go, and writing them without harm to what is there."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import tomli_w
from pyarrow import parquet

from cora_gym.logs.log import Log
from cora_gym.logs.reading.table import Table
from cora_gym.logs.spec import read_spec
from cora_gym.logs.text import read_small
from cora_gym.logs.truth import store
from cora_gym.logs.truth.model import Model
from cora_gym.utils.files import atomic, write_text
from cora_train.runner import folder as _folder
from cora_train.runner.earlier import keep_earlier
from cora_train.runner.provenance import other_code, provenance


class OutputPaths(NamedTuple):
    scenario: Path
    folder: Path  # of the report
    settings: dict[str, Any]
    data: str  # the log, as a new scenario file names it
    text: str  # empty where the scenario file needs no writing


def claim(
    out: _folder.PathLike | bool,
    existing: Path | None,
    document: dict[str, Any],
    log: Log,
    *,
    force: bool,
) -> OutputPaths:
    """Claim the report's folder. All refusals come here, before the fit takes its time."""
    key = store.content_key(log)
    settings = {**(document or {"scenario": existing}), "rows": key[:12]}
    folder = _folder.default_folder("fit", settings) if isinstance(out, bool) else Path(out)
    scenario, text = existing or folder / "scenario.toml", ""
    if folder.suffix.lower() == ".toml":
        if existing:
            raise ValueError(f"{existing} is a scenario file already, so out must be a folder")
        scenario, folder = folder, folder.with_name(f"{folder.stem}-report")
    if not existing:
        data = document["data"]
        name = _seen_from(scenario.parent, data) if data else f"log-{key[:8]}.parquet"
        document = _folder.plain({"format": document["format"], "data": name} | document)
        document["data"] = name
        for join in document.get("join", ()):
            join["data"] = _seen_from(scenario.parent, join["data"])
        if not _says(scenario, document):
            if scenario.exists() and not force:
                raise ValueError(f"{scenario} exists and differs; add --force to replace it")
            text = _toml(document)
    # A fit has no work to resume, so a new one may take over the folder of an older one.
    record = _folder.read_record(folder) if (folder / _folder.RECORD).is_file() else {}
    if record.get("command") != "fit":
        _folder.claim(folder, "fit", settings)
        record = _folder.read_record(folder)
    elif not force and record["settings"].get("rows") != settings["rows"]:
        raise ValueError(f"{folder} holds the fit of other rows; add --force to replace it")
    _keep_other_codes_fit(folder, record, scenario, log)
    return OutputPaths(scenario, folder, settings, document.get("data", ""), text)


def _keep_other_codes_fit(folder: Path, record: dict[str, Any], scenario: Path, log: Log) -> None:
    """Set aside a report of other code, and a model that this code might fit differently."""
    change, model, stale = other_code(record), store.beside(scenario), []
    if store.stored_trees(log, scenario) and store.fitted_by(model) != store.fitting_code():
        change, stale = change or f"it fitted {model}", [model]
    if change:
        why = f"holds a fit by other code ({change})"
        keep_earlier(folder / _folder.RECORD, why, also=stale, logs=_logs_in(folder, scenario))


def _logs_in(folder: Path, scenario: Path) -> list[Path]:
    """The files in the report's folder that the scenario file reads, and that have to stay."""
    with suppress(OSError, ValueError):
        spec = read_spec(scenario)
        paths = [p for data in (spec.data, *(j.data for j in spec.joins)) for p in data.paths]
        return [
            file
            for file in folder.resolve().iterdir()
            for path in map(Path.resolve, paths)
            if path in (file.resolve(), file.parent) or file.match(str(path))
        ]
    return []


def _seen_from(folder: Path, data: Any) -> Any:
    """A relative path, so that the two can move together, unless they have nothing in common."""
    if isinstance(data, list):
        return [_seen_from(folder, each) for each in data]
    folder, data = (
        folder.resolve(),
        Path(os.path.normpath(Path(data).parent.resolve() / Path(data).name)),
    )
    related = folder.parts[:2] == data.parts[:2]
    return Path(os.path.relpath(data, folder) if related else data).as_posix()


def _says(scenario: Path, document: dict[str, Any]) -> bool:
    with suppress(OSError, ValueError):
        return tomllib.loads(read_small(scenario)) == document
    return False


def _toml(document: dict[str, Any]) -> str:
    """As a person would write it, with each effect on one line."""

    def line(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return f"{key} = {{ {', '.join(line(*item) for item in value.items())} }}"
        text = tomli_w.dumps({key: value}).strip()
        short = text.replace("[\n    ", "[").replace(",\n    ", ", ").replace(",\n]", "]")
        return short if len(short) <= 100 else text

    lines = [
        line(key, value) for key, value in document.items() if key not in ("join", "resources")
    ]
    for join in document.get("join", ()):
        lines += ["", "[[join]]", *(line(key, value) for key, value in join.items())]
    for name, resource in document["resources"].items():
        lines += ["", tomli_w.dumps({"resources": {name: {}}}).strip()]
        lines += [line(key, value) for key, value in resource.items()]
    return "\n".join(lines) + "\n"


def write(paths: OutputPaths, log: Log, model: Model | None, frame: Table | None) -> None:
    if frame is not None:
        with atomic(paths.scenario.parent / paths.data) as file:
            parquet.write_table(pa.table(frame.columns), file)
    if model is not None and store.stored_trees(log, paths.scenario) is None:
        store.save(store.beside(paths.scenario), model, store.content_key(log))
    if paths.text:
        write_text(paths.scenario, paths.text)
    record = _folder.read_record(paths.folder)
    _folder.write_record(paths.folder, record | {"settings": paths.settings} | provenance())
