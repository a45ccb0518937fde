from pathlib import Path


def read_small(path: Path) -> str:
    return path.read_text("utf-8-sig")
