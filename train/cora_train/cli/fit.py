from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.fitting import resource_flags

_HINTS = {
    "--complaint": "The complaint is a yes/no column, or a rule such as 'delay > 0.5'.",
    "--resource": "Use --resource to add to a column, --sets to set one, or --options and --price.",
    "--price": "The price is a column, or a list such as small:0.1,large:0.4.",
    "--budget": "The budget is the mean amount for a user.",
}


def _name(value: str) -> str:
    """In the C locale, Python leaves the bytes of a UTF-8 argument undecoded."""
    return value.encode(errors="surrogateescape").decode(errors="surrogateescape")


@click.command(cls=resource_flags.Command)
@click.argument("log", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--features",
    type=_name,
    multiple=True,
    metavar="A,B",
    help="Columns known when a user arrives.",
)
@click.option(
    "--complaint",
    type=_name,
    metavar="RULE",
    help="A yes/no column, or tests: 'stalls > 0 or status == timeout or took > limit'.",
)
@click.option(
    "--rating", type=_name, metavar="COLUMN", help="Answers on a scale, as whole numbers."
)
@click.option(
    "--scale", metavar="LOW,HIGH", help="Of the ratings.  [default: the range of the log]"
)
@click.option(
    "--outcome",
    type=_name,
    metavar="COLUMN",
    help="Answers that are real numbers, such as a delay.",
)
@click.option("--better", metavar="lower|higher", help="Which outcomes are better.")
@click.option(
    "--objective",
    default="complaint",
    show_default=True,
    metavar="NAME",
    help="complaint; or rating or outcome, for verdicts on the mean of these.",
)
@click.option(
    "--resource",
    type=_name,
    multiple=True,
    metavar="[NAME=]COLUMN[:EFFECT]",
    help="The column that a unit of the resource raises by EFFECT (default 1). Several columns: "
    "cpu=delay:-2,jitter:-0.5. Repeat it for each resource.",
)
@click.option(
    "--sets",
    type=_name,
    multiple=True,
    metavar="[NAME=]COLUMN",
    help="In place of --resource: the resource is this column, and the agent chooses its level. "
    "Its budget and cap are then total levels.",
)
@click.option(
    "--options",
    type=_name,
    multiple=True,
    metavar="A,B",
    help="In place of amounts: each user gets one combination of these columns, such as a machine.",
)
@click.option(
    "--price",
    type=_name,
    multiple=True,
    metavar="[NAME=]COLUMN",
    help="What an option costs: a column, or a list such as small:0.1,large:0.4. Repeat it for "
    "each resource.",
)
@click.option(
    "--levels",
    type=_name,
    multiple=True,
    metavar="[NAME=]1,2,4",
    help="The only amounts of a resource that can be given.",
)
@click.option("--budget", multiple=True, metavar="AMOUNT", help="Mean per user, for each resource.")
@click.option(
    "--cap",
    multiple=True,
    metavar="AMOUNT",
    help="The most for one user, for each resource.  [default: the range of the log]",
)
@click.option(
    "--truth",
    metavar="fitted|measured",
    help="Answers from a model, or from the rows of a table that is a grid.  [default: fitted]",
)
@click.option("--user", type=_name, metavar="COLUMN", help="The users' ids, where users recur.")
@click.option("--horizon", type=int, help="Slots in an episode.  [default: 6000]")
@click.option("--history", type=int, help="Earlier users, known at the start.  [default: 600]")
@click.option(
    "--categories",
    type=_name,
    multiple=True,
    metavar="A,B",
    help="Features whose numbers are codes.",
)
@click.option(
    "--times",
    type=_name,
    multiple=True,
    metavar="A,B",
    help="Features to read as hour and weekday, such as Unix times.  [default: detected]",
)
@click.option(
    "--missing",
    type=_name,
    multiple=True,
    metavar="[COLUMN=]A,B",
    help="Values that mean 'not measured', in one column or in all.",
)
@click.option("--impute", is_flag=True, default=None, help="Keep the rows that lack a feature.")
@click.option("--join", multiple=True, metavar="FILE", help="A table with more columns.")
@click.option(
    "--on",
    type=_name,
    multiple=True,
    metavar="KEY[=THEIRS]",
    help="The key of each --join. Several columns: site,day.",
)
@click.option("--columns", metavar="A,B|FILE", help="All column names, for a log with no header.")
@click.option("--encoding", metavar="NAME", help="Such as cp1252.  [default: detected]")
@click.option("--decimal", metavar="MARK", help="'.' or ','.  [default: detected]")
@click.option(
    "--sheet",
    type=_name,
    metavar="NAME",
    help="Of a workbook.  [default: the one with the columns]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR|FILE.toml",
    help="The output folder, or the scenario file.  [default: a folder under results/]",
)
@click.option("--force", is_flag=True, help="Replace a scenario file that says something else.")
def fit(log: tuple[Path, ...], out: Path | None, **options: Any) -> None:
    """Make a scenario file from a log, and say how far to trust it.

    LOG is a table with one row for each user: CSV, TSV, JSON, Excel or Parquet, in one file,
    several, a folder or a zip. If it is a scenario file instead, that file is checked and its
    model is stored beside it.

    \b
    cora fit playbacks.csv --features rtt_ms,device --complaint "stalls > 0" \\
        --resource bandwidth_mbps --budget 1 --out world
    """
    flags = {key: options.pop(key) for key in (*resource_flags.KINDS, "budget", "cap", "levels")}
    if log[0].suffix.lower() != ".toml":
        needed = {
            "complaint": options["complaint"],
            "price" if options["options"] else "resource": any(
                map(flags.get, resource_flags.KINDS)
            ),
            "budget": flags["budget"],
        }
        if missing := [f"--{name}" for name, value in needed.items() if not value]:
            hints = " ".join(_HINTS[flag] for flag in missing)
            raise click.UsageError(f"a log needs {' and '.join(missing)}. {hints}")
        options["features"] = _names(options["features"])
    else:
        options["features"] = _names(options["features"]) or None
    for key in "categories", "times", "options":
        options[key] = _names(options[key]) or None
    options["impute"] = options["impute"] or None
    options["missing"] = _missing(options["missing"]) or None
    options["join"] = _joins(options["join"], options.pop("on")) or None
    options["scale"] = options["scale"] and _scale(options["scale"])
    options["resources"] = resource_flags.resources(**flags) or None
    options["columns"] = options["columns"] and _columns(options["columns"])
    import cora_train

    result = cora_train.fit(log if log[1:] else log[0], out=out or True, **options)
    common.echo(f"{result}\n")
    common.echo(f"Scenario: {result.path}")
    common.echo(f"Report:   {Path(result.folder or '', 'report.html')}")


def _names(texts: tuple[str, ...]) -> list[str]:
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def _missing(texts: tuple[str, ...]) -> list[str] | dict[str, list[str]]:
    missing: dict[str, list[str]] = {}
    for text in texts:
        column, _, values = text.rpartition("=")
        missing.setdefault(column.strip() or "*", []).extend(_names((values,)))
    return missing["*"] if list(missing) == ["*"] else missing


def _joins(files: tuple[str, ...], keys: tuple[str, ...]) -> list[dict[str, Any]]:
    if len(files) != len(keys):
        raise click.UsageError("each --join needs one --on, the column that the tables share")
    joins = []
    for file, text in zip(files, keys, strict=True):
        pairs = {key.split("=")[0].strip(): key.split("=")[-1].strip() for key in _names((text,))}
        joins.append({"data": file, "on": pairs if "=" in text else list(pairs)})
    return joins


def _scale(text: str) -> list[int]:
    try:
        return [int(end) for end in text.replace(":", ",").split(",")]
    except ValueError:
        raise click.BadParameter(
            f"expected ends such as 1,5, not {text!r}", param_hint="--scale"
        ) from None


def _columns(text: str) -> list[str]:
    from cora_gym.logs.text import read_small

    if "," not in text:
        if not Path(text).is_file():
            raise click.BadParameter(f"there is no file {text}", param_hint="--columns")
        text = read_small(Path(text)).strip()
    return [_name(name).strip(' "') for name in text.split(max(",;\t\n", key=text.count))]
