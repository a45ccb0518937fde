"""A table of text in Markdown and in LaTeX. No cell can act as markup."""

import re

import pandas as pd

_TEXT_COLUMNS = ("agent", "track", "world", "capability", "worst world", "caveat")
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
    head, *body = (" & ".join(map(_latex_text, row)) + r" \\" for row in _cells(table))
    columns = "".join("l" if column in _TEXT_COLUMNS else "r" for column in table.columns)
    lines = (
        *(r"\begin{table*}", r"\centering\footnotesize", rf"\caption{{{_latex_text(title)}}}"),
        *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body),
        *(r"\bottomrule", r"\end{tabular}", r"\end{table*}"),
    )
    return "\n".join(lines) + "\n"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    return [[" ".join(str(cell).split()) for cell in row] for row in rows]


def _latex_text(text: str) -> str:
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", "".join(_LATEX.get(sign, sign) for sign in text))
