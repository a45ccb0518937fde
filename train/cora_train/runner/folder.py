"""An output folder, and the record of what made it."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cora_gym.utils.files import write_text
from cora_train.runner import data_files as _inputs
from cora_train.runner.earlier import keep_earlier, was_interrupted
from cora_train.runner.fingerprint import UNKNOWN
from cora_train.runner.provenance import other_code, provenance

FORMAT = 1
RECORD = "settings.json"
# These follow from the code as well as from the user's choices.
_COMPUTED = ("scenario", "world", "worlds", "ample")
_HASH = re.compile(rf"(?<=[ <])({UNKNOWN})?[0-9a-f]{{12}}\b")

PathLike = str | os.PathLike[str]


def claim(
    out: PathLike, command: str, settings: dict[str, Any], also: Sequence[Path] = (), **more: Any
) -> Path:
    """Start a folder, or take up one that the same command made with the same settings.

    If other code or data made its results, these and `also` are set aside. `more` goes into a new
    record.
    """
    folder, settings = Path(out), plain(settings)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output needs a folder")
    if (folder / RECORD).exists():
        record = read_record(folder)
        old, new = {"command": record["command"], **record["settings"]}, {"command": command}
        new |= settings
        change, in_doubt = other_code(record), _in_doubt(old, new)
        if change or in_doubt:  # Fingerprints can be compared only under one code.
            old, new = (without_hashes(each, _COMPUTED) for each in (old, new))
        require_same(folder, old, new)
        if change:
            keep_earlier(folder / RECORD, f"was made by other code ({change})", also=also)
        elif in_doubt:
            keep_earlier(folder / RECORD, "rests on an object that cannot be compared", also=also)
        elif files := _inputs.changed(folder):
            keep_earlier(
                folder / RECORD, f"rests on {', '.join(files)}, which has changed", also=also
            )
        elif was_interrupted(folder):
            keep_earlier(folder / RECORD, "was being renewed", also=also)
        else:
            return folder
    elif folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise ValueError(f"{folder} already holds other files; choose a new or empty folder")
    record = {"format": FORMAT, "command": command, "settings": settings}
    write_record(folder, record | provenance() | more)
    return folder


def require_same(folder: Path, old: dict[str, Any], new: dict[str, Any]) -> None:
    for key in new | old:
        if old.get(key) != new.get(key):
            raise ValueError(
                f"{folder} holds results made with other settings "
                f"({_cause(key, old.get(key), new.get(key))}); choose another folder"
            )


def _cause(key: str, old: Any, new: Any) -> str:
    what = {"world": "the scenario", "scenario": "the scenario"}.get(key)
    if key == "agents" and isinstance(old, dict) and old.keys() == new.keys():
        label = next(label for label in new if old[label] != new[label])
        what, old, new = f"the agent {label!r}", old[label], new[label]
    if _in_doubt(old, new):
        return f"{what or key} holds an object that cannot be compared, so it counts as changed"
    return f"{what} has changed" if what else f"{key} was {old!r}, now {new!r}"


def _in_doubt(*settings: Any) -> bool:
    return bool(re.search(rf"{UNKNOWN}[0-9a-f]{{12}}\b", str(settings)))


def without_hashes(settings: dict[str, Any], dropped: tuple[str, ...]) -> dict[str, Any]:
    kept = {key: value for key, value in settings.items() if key not in dropped}
    return dict(json.loads(_HASH.sub("...", json.dumps(kept))))


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_text(folder / RECORD, json.dumps(plain(record), indent=2) + "\n")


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
    text = json.dumps(plain(settings), sort_keys=True)
    return Path("results", f"{command}-{hashlib.sha256(text.encode()).hexdigest()[:8]}")


def plain(value: Any) -> Any:
    """`value` as JSON would give it back."""
    return json.loads(json.dumps(value, default=lambda v: getattr(v, "tolist", v.__str__)()))
