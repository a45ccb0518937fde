"""What a release stored is evidence only for as long as nobody edits it."""

import hashlib
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.mark.parametrize("folder", sorted(path.stem for path in HERE.glob("*.sha256")))
def test_the_stored_files_are_the_recorded_ones(folder):
    """If this fails, restore the files. A new fixture goes into a folder of its own."""
    lines = (HERE / f"{folder}.sha256").read_text("utf-8").splitlines()
    recorded = {name: checksum for checksum, name in map(str.split, lines)}
    found = {
        path.relative_to(HERE).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in (HERE / folder).rglob("*")
        if path.is_file()
    }
    assert found == recorded


def test_every_folder_has_its_checksums():
    folders = {path.name for path in HERE.iterdir() if path.is_dir()} - {"__pycache__"}
    assert folders == {path.stem for path in HERE.glob("*.sha256")}
