"""An output folder, and the record of what made it."""

import hashlib
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cora_gym._files import write_text

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
RECORD = "settings.json"
_PACKAGES = (
    "cora-gym",
    "gymnasium",
    "numpy",
    "numba",
    "scikit-learn",
    "stable-baselines3",
    "torch",
)

PathLike = str | os.PathLike[str]


def claim(out: PathLike, command: str, settings: dict[str, Any]) -> Path:
    """Start a folder, or take up one that the same command made with the same settings."""
    folder, settings = Path(out), plain(settings)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output needs a folder")
    if not (folder / RECORD).exists():
        if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise ValueError(f"{folder} already holds other files; choose a new or empty folder")
        record: dict[str, Any] = {
            "format": FORMAT,
            "command": command,
            "settings": settings,
            "versions": versions(),
        }
        write_text(folder / RECORD, json.dumps(record, indent=2) + "\n")
        return folder
    record = read_record(folder)
    made_by, running = record.get("versions", {}).get("cora-gym"), metadata.version("cora-gym")
    if command != "train" and made_by != running:  # Training goes on; a sweep would mix the two.
        raise ValueError(
            f"{folder} holds results of cora-gym {made_by}, and this is {running}; "
            "choose another folder"
        )
    old = {"command": record["command"], **record["settings"]}
    new = {"command": command, **settings}
    for key in new | old:
        if old.get(key) != new.get(key):
            raise ValueError(
                f"{folder} holds results made with other settings ({key} was {old.get(key)!r}, "
                f"now {new.get(key)!r}); choose another folder"
            )
    return folder


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        newer = record["format"] > FORMAT
        if not newer and not (record["command"] and isinstance(record["settings"], dict)):
            raise TypeError("no command or settings")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is not the record of a cora command ({error})") from None
    if newer:
        raise ValueError(f"{path} has format {record['format']}; upgrade cora-gym to read it")
    return record


def default_folder(command: str, settings: dict[str, Any]) -> Path:
    """A name that follows from the settings, so a second run resumes and no other run collides."""
    text = json.dumps([plain(settings), versions()], sort_keys=True)
    return Path("results", f"{command}-{hashlib.sha256(text.encode()).hexdigest()[:8]}")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def plain(value: Any) -> Any:
    """`value` as JSON would give it back."""
    return json.loads(json.dumps(value, default=lambda v: getattr(v, "tolist", v.__str__)()))


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table in which no text can be taken for a spreadsheet formula."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return "'" + cell if risky else cell

    safe = table.map(as_text).rename(columns=as_text)
    write_text(path, safe.to_csv(index=False, float_format="%.10g", lineterminator="\n"))
