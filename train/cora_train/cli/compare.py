import warnings
from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, READING, phase


@click.command()
@common.world_options
@click.option(
    "--agents",
    default="none,uniform,dualhet,ooqra,oracle",
    show_default=True,
    help="Names, run folders or module:Class. Keywords go in brackets: 'ooqra(theta=100)'.",
)
@click.option(
    "--budget",
    multiple=True,
    metavar="LIST",
    help="One or more, as in 2,5,10. Join resources by colons: 2:1:18.  [default: the scenario's]",
)
@click.option(
    "--vary", metavar="KEY=LIST", help="Try several values of a keyword, as in load=0.8,1,1.2."
)
@click.option("--trials", default=32, show_default=True, help="Episodes for each agent and budget.")
@common.seed_option
@common.out_option
@common.runner_options
def compare(
    agents: str, budget: tuple[str, ...], vary: str | None, out: Path | None, **options: Any
) -> None:
    """Score agents on the same users.

    The built-in agents are none, uniform, random, ooqra, roqra, dualhet, dualhet-batch, adaptive
    and oracle. Where users stay, there are also buffer-threshold, max-weight, edf, all-local and
    all-offloaded.
    """
    budgets = common.parse_budgets(budget)
    with phase(LOADING):
        from cora_gym.logs import open_log
        from cora_train.compare.agent_spec import parse_keywords, split
        from cora_train.compare.evaluate import evaluate
        from cora_train.compare.scores import hindsight_lines, readable
        from cora_train.evidence.origin import scenario_file

    if vary is not None:
        key, equals, listed = vary.partition("=")
        if not equals:
            raise click.BadParameter(f"expected KEY=a,b,c, not {vary!r}", param_hint="--vary")
        values = [parse_keywords([f"x={each}"])["x"] for each in split(listed)]
        options["vary"] = {key.strip().replace("-", "_"): values}
    common.find_own_agents()
    if path := scenario_file(common.one_world(options)["env"], options["scenario"]):
        with phase(READING), warnings.catch_warnings(action="ignore"):  # `evaluate` gives them.
            from cora_train.evidence.evidence import Evidence  # It loads scikit-learn.

            evidence = Evidence(open_log(path)).about(options["objective"])
            common.echo("\n".join(evidence.lines()))
    comparison = evaluate(agents, budget=budgets, out=out or True, **options)
    common.print_table(readable(comparison))
    for line in hindsight_lines(comparison):
        common.echo(line)
    if len(comparison.paired):
        common.echo("Where intervals overlap, the report's paired differences may show a winner.")
    common.echo(f"Wrote results.csv, paired.csv and report.html to {comparison.folder}")
