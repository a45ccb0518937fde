"""The exact code that makes a result: our sources, their commit, and the libraries' versions."""

import json
import platform
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from cora_gym.utils import source as _source
from cora_train.runner import fingerprint as _fingerprint
from cora_train.runner.user_code import NUMERICAL


def provenance() -> dict[str, Any]:
    """The keys `versions` and `code` of a folder's record."""
    code = {"source": _source.running(), "commit": _commit(), "fingerprint": _fingerprint.VERSION}
    return {"versions": versions(), "code": code}


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("cora-gym", *NUMERICAL.values()):
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


def other_code(record: Mapping[str, Any]) -> str | None:
    """How the code that made a record differs from this, if it does."""
    old, new = record.get("versions", {}), versions()
    # A library that was only added or removed took no part in the results.
    changes = [f"{n} was {old[n]}, now {new[n]}" for n in new if old.get(n, new[n]) != new[n]]
    if (was := record.get("code", {}).get("source")) != (now := _source.running()):
        changes.append(f"cora-gym's source was {was or 'not recorded'}, now {now}")
        if "edited" in now:
            changes.append("it was edited after this process imported it, so start Python again")
    return "; ".join(changes) or None


def has_our_fingerprints(record: Mapping[str, Any]) -> bool:
    """Whether a record's can be compared with ours. They hold bytecode, which follows Python."""
    python = {each["python"].rpartition(".")[0] for each in (record["versions"], versions())}
    return len(python) == 1 and record.get("code", {}).get("fingerprint") == _fingerprint.VERSION


def worker_code() -> dict[str, str]:
    """What a worker must share with the command, for its results to be the command's."""
    python = ".".join(platform.python_version_tuple()[:2])
    libraries = {name: metadata.version(name) for name in ("numpy", "numba")}
    return {"cora-gym source": _source.imported(), "Python": python, **libraries}


@cache
def _commit() -> str | None:
    """That of a checkout, which may have edits on top, or the one that pip installed."""
    root = Path(_source.__file__).parents[2]
    with suppress(OSError, ValueError, KeyError, ImportError, subprocess.SubprocessError):
        if (root / ".git").exists() and (root / "train" / "cora_train").is_dir():
            command = ["git", "-C", str(root), "rev-parse", "HEAD"]
            return subprocess.check_output(command, stderr=subprocess.DEVNULL, text=True).strip()
        origin = metadata.distribution("cora-gym").read_text("direct_url.json")
        return str(json.loads(origin or "{}")["vcs_info"]["commit_id"])
    return None
