from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase


@click.command()
@click.option("--trials", default=1000, show_default=True, help="Episodes for each point.")
@common.seed_option
@common.out_option
@common.runner_options
def reproduce(out: Path | None, **options: Any) -> None:
    """Remake the paper's experiments and check its claims.

    The paper uses 1,000 trials. For a first look, use --trials 8.
    """
    with phase(LOADING):
        import cora_train
        from cora_train.reproduction.claims import count_verdicts, overview

    found = cora_train.reproduce(out=out, **options)
    common.print_table(overview(found.claims))
    common.echo(count_verdicts(found.claims))
    common.echo(f"Wrote claims.csv, checks.csv, figures/ and report.html to {found.folder}")
