import re

import pandas as pd

from cora_train.benchmark.markup import latex, markdown

TABLE = pd.DataFrame({"agent": ["[a]|<b>\n\\input{x}"], "my_agent & 5%": ["-1.0 ± 0.2"]})


def test_markdown_keeps_text_as_text():
    assert markdown("Title", TABLE).splitlines()[2:] == [
        r"| agent | my\_agent \& 5% |",
        "| --- | ---: |",
        r"| \[a\]\|\<b\> \\input{x} | -1.0 ± 0.2 |",
    ]


def test_latex_keeps_text_as_text():
    lines = latex("In %", TABLE).splitlines()
    assert r"\caption{In \%}" in lines
    assert r"agent & my\_agent \& 5\% \\" in lines
    cell = r"{[}a]\textbar{}\textless{}b\textgreater{} \textbackslash{}input\{x\}"
    assert cell + r" & $-$1.0 $\pm$ 0.2 \\" in lines


def bold_cells(table):
    return re.findall(r"\\boldmath (.*?)\}", latex("", pd.DataFrame(table)))


def test_the_best_score_is_bold_but_never_one_that_had_the_truth():
    board = {
        "world": ["a", "b"],
        "x (online)": ["9.0", "failed"],
        "y (online)": ["10.0", "-3.0"],
        "z (pretrained)": ["8.0", "-2.0"],
        "oracle (truth)": ["99.0", "99.0"],
    }
    assert bold_cells(board) == ["10.0", "$-$2.0"]
    summary = {
        "track": ["online", "pretrained, 5 runs", "dependent"],
        "mean": ["80.0 ± 9.9", "81.0 ± 0.1", "99.0 ± 0.1"],
        "worst world": ["youtube-0.5: 70.0", "w-99.9: 60.0", "a: 99.0"],
    }
    assert bold_cells(summary) == ["youtube-0.5: 70.0", r"81.0 $\pm$ 0.1"]
