import os
import shlex
import tomllib
from pathlib import Path, PurePosixPath
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase

_SYNTHETIC = ("playbacks.csv", "scenario.toml", "make_log.py", "server.py")
_CATALOGUE = Path(__file__).with_suffix(".toml")
_HOST = "https://raw.githubusercontent.com"


@click.command()
@click.argument("words", metavar="[tum|edgebol|ghent-4g] [DIR]", nargs=-1)
def example(words: tuple[str, ...]) -> None:
    """Write an example into DIR, to try things on. No file is ever replaced.

    With no name it is a synthetic log and its scenario file, and DIR is `examples` by default.
    With a name it is published measurements, which are downloaded once, and DIR is that name.

    \b
    tum       YouTube playbacks under controlled bandwidth
    edgebol   the delay of an edge service, by airtime and GPU power
    ghent-4g  throughput traces, for CORA-Video-v0
    """
    catalogue = tomllib.loads(_CATALOGUE.read_text("utf-8"))
    name = words[0] if words and words[0] in catalogue else ""
    if len(words) > 1 + bool(name):
        raise click.UsageError(f"give a folder, one of {', '.join(catalogue)}, or one and a folder")
    folder = Path(words[-1] if words else "examples")
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; name a folder for the example")
    if name:
        _published(name, catalogue[name], folder)
    else:
        _write(folder, {file: (_source() / file).read_bytes() for file in _SYNTHETIC})
        common.echo(f"{folder} holds {', '.join(_SYNTHETIC)}")
        common.echo(f"Its log is synthetic. The published examples are {', '.join(catalogue)}.")


def _source() -> Path:
    """The wheel carries the repository's `examples`; an editable install reads them in place."""
    package = Path(__file__).parents[1]
    shipped = package / "_example"
    return shipped if shipped.is_dir() else package.parents[1] / "examples"


def _published(name: str, entry: dict[str, Any], folder: Path) -> None:
    page = PurePosixPath(entry["repository"], "tree", entry["commit"], entry["folder"])
    credit = (
        f"{entry['about']}.\n"
        f"By:      {entry['credit']}\n"
        f"Licence: {entry['licence']}\n"
        f"From:    https://github.com/{page}\n"
    )
    common.echo(credit)
    files = {}
    with phase("Fetching", len(entry["sha256"]), "files") as done:
        for count, file in enumerate(entry["sha256"], 1):
            files[Path(entry["into"], file).as_posix()] = _fetch(name, entry, file)
            done(count)
    commands = "".join(f"    {command}\n" for command in entry["commands"])
    texts = {**entry["scenarios"], "README.txt": f"{credit}\nIn this folder, run:\n{commands}"}
    files |= {file: text.encode() for file, text in texts.items()}
    _write(folder, files)
    held = ", ".join(dict.fromkeys(Path(file).parts[0] for file in files))
    common.echo(f"{folder} holds {held}. Next:\n    cd {shlex.quote(str(folder))}")
    common.echo(commands.rstrip())


def _fetch(name: str, entry: dict[str, Any], file: str) -> bytes:
    """A published file with the right checksum, from the cache if it is there."""
    import pooch

    from cora_gym.utils.files import cache_folder

    host = (os.environ.get("CORA_MIRROR") or _HOST).rstrip("/")
    url = f"{host}/{PurePosixPath(entry['repository'], entry['commit'], entry['folder'], file)}"
    cache, checksum = cache_folder() / "data" / name, entry["sha256"][file]
    pooch.get_logger().setLevel("WARNING")
    try:
        path = pooch.retrieve(url, checksum, file, cache, None, pooch.HTTPDownloader(timeout=30))
    except (OSError, ValueError) as error:
        others = [each for each in entry["sha256"] if each != file and not (cache / each).exists()]
        raise OSError(
            f"could not fetch {url} ({_cause(error)}). Get it in another way, save it as "
            f"{cache / file} and run this again. Its SHA-256 must be {checksum}"
            + ", which the file that is there now does not have" * (cache / file).exists()
            + f". Do the same for {len(others)} more file(s) beside it" * bool(others)
        ) from error
    return Path(path).read_bytes()


def _cause(error: BaseException) -> str:
    """The first error of a chain, since the HTTP libraries wrap it in several long ones."""
    if type(error) is ValueError:
        return "what came has another checksum"
    while error.__context__:
        error = error.__context__
    return str(error).partition(" for url")[0]


def _write(folder: Path, files: dict[str, bytes]) -> None:
    """Write the files that are missing, unless one that exists has other content."""
    with phase(LOADING):
        from cora_gym.utils.files import atomic

    wanted = {folder / name: content for name, content in files.items()}
    missing = [path for path in wanted if not (path.exists() or path.is_symlink())]
    for path, content in wanted.items():
        if path not in missing and not (path.is_file() and path.read_bytes() == content):
            raise FileExistsError(f"{path} exists and is not the example's; name another folder")
    for path in missing:
        with atomic(path) as file:
            file.write(wanted[path])
