"""A table of text in Markdown and in LaTeX. No cell can act as markup."""

import re
from collections.abc import Iterator

import pandas as pd

from cora_train.benchmark.entrants import ONLINE, PRETRAINED

_TEXT_COLUMNS = ("agent", "track", "world", "capability", "worst world", "caveat")
_SCORES = ("mean", "worst world", "IQM")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[*"},  # After a row's end, they would be its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}


def markdown(title: str, table: pd.DataFrame) -> str:
    head, *body = (
        [re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", cell) for cell in row] for row in _cells(table)
    )
    rule = ["---" if column in _TEXT_COLUMNS else "---:" for column in table.columns]
    return f"{title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *body))


def latex(title: str, table: pd.DataFrame) -> str:
    """It needs the booktabs package."""
    texts = _cells(table)
    cells, best = [[*map(_latex_text, row)] for row in texts], list(_best(texts))
    for i, j in best:
        cells[i][j] = rf"{{\bfseries\boldmath {cells[i][j]}}}"
    title += ". In bold: the best online or pretrained agent." * bool(best)
    head, *body = (" & ".join(row) + r" \\" for row in cells)
    columns = "".join("l" if column in _TEXT_COLUMNS else "r" for column in table.columns)
    lines = (
        *(r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{_latex_text(title)}}}"),
        *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body),
        *(r"\bottomrule", r"\end{tabular}", r"\end{table*}"),
    )
    return "\n".join(lines) + "\n"


def _best(cells: list[list[str]]) -> Iterator[tuple[int, int]]:
    """The highest score in each world of a leaderboard, or in each column of a summary."""
    head, rows, ranked = cells[0], range(1, len(cells)), (ONLINE, PRETRAINED)
    if "track" in head:
        rivals = [i for i in rows if cells[i][head.index("track")].startswith(ranked)]
        contests = [[(i, j) for i in rivals] for j, name in enumerate(head) if name in _SCORES]
    else:
        rivals = [
            j for j, name in enumerate(head) if name.endswith(tuple(f"({x})" for x in ranked))
        ]
        contests = [[(i, j) for j in rivals] for i in rows]
    for places in contests:
        numbers = {(i, j): re.search(r"-?\d+\.\d(?= [±(]|$)", cells[i][j]) for i, j in places}
        scores = {place: float(number[0]) for place, number in numbers.items() if number}
        if len(scores) > 1:
            yield from (place for place, score in scores.items() if score == max(scores.values()))


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    return [[" ".join(str(cell).split()) for cell in row] for row in rows]


def _latex_text(text: str) -> str:
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", "".join(_LATEX.get(sign, sign) for sign in text))
