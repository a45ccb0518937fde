"""Options and output that the commands share."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from cora_train.reports.console import encodable

if TYPE_CHECKING:
    import pandas as pd

F = TypeVar("F", bound=Callable[..., Any])


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


# These arrive as the keywords of `gym.make`, and are None where the user gave nothing.
world_options = _together(
    click.option("--env", metavar="ID", help="An environment id.  [default: CORA-v0]"),
    click.option("--scenario", metavar="FILE", help="A scenario file, in place of --env."),
    click.option("--ground-truth", metavar="NAME", help="posterior or quadrant (Gaussian users)."),
    click.option("--users", type=int, help="The places, where users stay."),
    click.option("--load", type=float, help="A factor on these users' demand."),
    click.option("--traces", metavar="DIR", help="Measured throughput, for CORA-Video-v0."),
    click.option("--horizon", type=int, help="Slots in an episode."),
    click.option("--history", type=int, help="Earlier users, known at the start."),
    click.option("--feedback-delay", type=int, help="Slots before an answer arrives."),
    click.option("--feedback-rate", type=float, help="The share of users who answer."),
    click.option(
        "--objective",
        metavar="NAME",
        help="complaint; or rating or outcome, for the best mean of these.  [default: complaint]",
    ),
    click.option("--theta", type=float, help="The weight of a complaint against the queue."),
    click.option(
        "--enforce-budget/--no-enforce-budget",
        default=None,
        help="Cut allocations to the budget left, or leave only the queue.  [default: enforce]",
    ),
)
runner_options = _together(
    click.option("--workers", type=int, help="Local processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler instead."),
)
seed_option = click.option("--seed", default=0, show_default=True, help="The first seed.")
out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The output folder; the same command resumes it.  [default: one under results/]",
)


def one_world(options: dict[str, Any]) -> dict[str, Any]:
    if options["env"] is not None and options["scenario"] is not None:
        raise click.UsageError("give --env or --scenario, not both")
    return options


def find_own_agents() -> None:
    """Let `module:Class` name a module in this folder; last, so that it shadows no library."""
    sys.path.append(str(Path.cwd()))


def parse_budgets(texts: tuple[str, ...]) -> list[Any] | None:
    """From `2,5,10`; the resources of one budget are joined by colons, as in `2:1:18`."""
    if grouped := next((text for text in texts if re.search(r",0\d", text)), None):
        message = f"commas separate budgets, so write {grouped!r} without thousands separators"
        raise click.BadParameter(message, param_hint="--budget")
    try:
        budgets = [
            [float(x) for x in part.split(":")] for text in texts for part in text.split(",")
        ]
    except ValueError:
        message = f"expected numbers such as 5, 2,5,10 or 2:1:18, not {','.join(texts)!r}"
        raise click.BadParameter(message, param_hint="--budget") from None
    if len({len(budget) for budget in budgets}) > 1:
        raise click.BadParameter("each budget needs the same resources", param_hint="--budget")
    return budgets or None


def echo(text: str, *, err: bool = False) -> None:
    """Print in the console's encoding. Left to choose the stream, click sends UTF-8 to ASCII."""
    click.echo(text, sys.stderr if err else sys.stdout)


def print_table(table: "pd.DataFrame") -> None:
    """Print a table of text; nothing in it is read as markup, and nothing is cut off."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def text(cell: object) -> Text:
        return Text(encodable(str(cell)))  # Before the layout, since it changes the width.

    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for i, column in enumerate(table.columns):
        shown.add_column(text(column), justify="right" if i else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(text, row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(shown)
