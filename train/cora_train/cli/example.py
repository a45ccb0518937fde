from pathlib import Path

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase

_FILES = ("playbacks.csv", "scenario.toml", "make_log.py", "server.py")


@click.command()
@click.argument("folder", metavar="[DIR]", default="examples", type=click.Path(path_type=Path))
def example(folder: Path) -> None:
    """Write a synthetic log and its scenario file, to try things on.

    DIR is `examples` by default. No file is ever replaced.
    """
    with phase(LOADING):
        from cora_gym.utils.files import atomic

    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; name a folder for the example")
    wanted = {folder / name: (_source() / name).read_bytes() for name in _FILES}
    missing = [path for path in wanted if not (path.exists() or path.is_symlink())]
    for path, content in wanted.items():
        if path not in missing and not (path.is_file() and path.read_bytes() == content):
            raise FileExistsError(f"{path} exists and is not the example's; name another folder")
    for path in missing:
        with atomic(path) as file:
            file.write(wanted[path])
    common.echo(f"{folder} holds {', '.join(_FILES)}")


def _source() -> Path:
    """The wheel carries the repository's `examples`; an editable install reads them in place."""
    package = Path(__file__).parents[1]
    shipped = package / "_example"
    return shipped if shipped.is_dir() else package.parents[1] / "examples"
