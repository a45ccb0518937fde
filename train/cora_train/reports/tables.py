"""Tables as CSV files, and numbers as a reader sees them."""

from pathlib import Path
from typing import Any

import pandas as pd

from cora_gym.utils.files import write_text


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table in which no text can be taken for a spreadsheet formula."""

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return "'" + cell if risky else cell

    safe = table.map(as_text).rename(columns=as_text)
    write_text(path, safe.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
