from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase


@click.command()
@common.world_options
@click.option(
    "--target",
    type=float,
    metavar="SCORE",
    help="Find the smallest budget for this complaint rate, or with "
    "--objective this mean rating or outcome.",
)
@click.option(
    "--agents",
    default="adaptive,ooqra",
    show_default=True,
    help="The agents to draw beside an equal share, the baseline and the bound.",
)
@click.option(
    "--budget",
    multiple=True,
    metavar="LIST",
    help="The budgets to try, as in 2,5,10. With no target, the recommendation is for the one "
    "nearest to the scenario's.  [default: ten, from the least to plenty]",
)
@click.option("--trials", default=8, show_default=True, help="Episodes for each agent and budget.")
@common.seed_option
@common.out_option
@common.runner_options
def plan(budget: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Recommend a budget and who gets what, and show what each budget buys."""
    budgets = common.parse_budgets(budget)
    with phase(LOADING):
        import cora_train
        from cora_train.planning import report

    common.find_own_agents()
    common.one_world(options)
    result = cora_train.plan(budget=budgets, out=out or True, **options)
    common.echo(f"{result}\n")
    common.echo(
        "\n".join([*result._verdict_lines, *report.cautions(result), *report.answer(result)])
    )
    common.print_table(report.by_budget(result))
    common.echo("\n".join(report.glossary(result)))
    common.echo(f"Wrote report.html, plan.png and the tables to {result.folder}")
