"""A report as one self-contained HTML page."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd

from cora_gym.utils.files import write_text
from cora_train.runner.folder import read_record


@dataclass(frozen=True)
class Section:
    """All of it is plain text; the page escapes it."""

    title: str
    paragraphs: Sequence[str] = ()
    images: Sequence[Path] = ()
    table: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    lead: str = ""  # It comes first, and stands out.
    notes: Sequence[str] = ()  # They come last.


def write_report(folder: Path, title: str, summary: str, sections: Sequence[Section]) -> None:
    """Write `report.html`, ending with the folder's settings and versions."""
    engine = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    engine.filters["base64"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    record = json.dumps(read_record(folder), indent=2, ensure_ascii=False)
    page = engine.from_string(template).render(
        title=title, summary=summary, sections=sections, record=record
    )
    write_text(folder / "report.html", page)
