"""Writing a file so that a crash leaves the old one or the new one, never a part."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a hidden file for writing, and move it to `path` once the block has succeeded."""
    path = Path(path).resolve()  # A link stays a link.
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("wb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="surrogateescape"))  # A path may hold undecoded bytes.


def cache_folder() -> Path:
    """Where fitted models and downloaded examples are kept."""
    import platformdirs

    return Path(os.environ.get("CORA_CACHE") or platformdirs.user_cache_dir("cora-gym"))
