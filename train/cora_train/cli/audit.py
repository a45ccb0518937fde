from pathlib import Path

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase


@click.command()
@click.argument(
    "journals", metavar="JOURNAL [ARCHIVE]...", nargs=-1, required=True, type=click.Path()
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The output folder; a later audit sets the earlier aside.  [default: one under results/]",
)
@click.option(
    "--recent",
    type=click.IntRange(1),
    metavar="N",
    help="The recent gain is for the latest N decisions.  [default: a tenth, from 2,000 to 20,000]",
)
def audit(journals: tuple[str, ...], out: Path | None, recent: int | None) -> None:
    """Show from an allocator's journal whether its agent helps.

    The journal may be in use. The intervals stay valid however often you look.
    """
    with phase(LOADING):
        import cora_train
        from cora_train.auditing.report import readable

    result = cora_train.audit(journals, out=out or True, recent=recent)
    common.print_table(readable(result.table))
    common.echo("\n".join(result.findings))
    for warning in result.warnings:
        common.echo(f"Warning: {warning}", err=True)
    common.echo(f"Wrote audit.csv, log.csv, decisions.csv and report.html to {result.folder}")
