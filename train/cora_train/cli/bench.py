import re
from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase


@click.command()
@click.option(
    "--agents",
    default="uniform,ooqra,oracle",
    show_default=True,
    help="As for compare; also those that are trained in each world first: the algorithms of "
    "train, as in ppo or sac(steps=50000); plain-ppo; and module:name of a Pretrained.",
)
@click.option("--suite", default=1, show_default=True, help="2 is that of the leaderboard.")
@click.option(
    "--train-seeds", default=1, show_default=True, help="Training runs for each agent and world."
)
@click.option("--worlds", metavar="LIST", help="Names, as in short,tiers.  [default: the suite]")
@click.option("--trials", type=int, help="Episodes for each agent and world.  [default: 16]")
@click.option("--quick", is_flag=True, help="A few worlds, 4 trials and short training.")
@click.option(
    "--development", type=int, metavar="N", help="N generated worlds to tune on, not the suite."
)
@click.option(
    "--scenario",
    multiple=True,
    metavar="[NAME=]FILE[,KEY=VALUE]",
    help="Add a scenario file, as in video=video.toml,objective=rating. Can be repeated.",
)
@click.option("--runs", metavar="DIR", help="Take ppo from the finished runs DIR/WORLD.")
@click.option("--ppo-steps", type=int, help="Training steps of ppo.  [default: its recipe's]")
@click.option("--plain-steps", type=int, help="Training steps of plain-ppo.  [default: 1000000]")
@click.option("--draw-agents", metavar="LIST", help="The agents in the bars and curves.")
@click.option("--draw-worlds", metavar="LIST", help="The worlds in the bars and curves.")
@common.seed_option
@common.out_option
@common.runner_options
def bench(agents: str, scenario: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Score agents on a fixed suite of worlds.

    Each world tests one capability, such as few answers, many features or cycles.
    """
    with phase(LOADING):
        from cora_train.benchmark.bench import bench as run
        from cora_train.benchmark.result import readable, readable_pairs

    common.find_own_agents()
    result = run(agents, scenarios=list(map(_scenario, scenario)), out=out or True, **options)
    for title, table in readable(result).items():
        common.echo(title)
        common.print_table(table)
    if len(pairs := readable_pairs(result)):
        common.echo(f"Paired differences (%) over {result.summary['over'].iloc[0]}")
        common.print_table(pairs[pairs["agent"] == pairs["agent"].iloc[0]])
    common.echo(f"Wrote bench.csv, paired.csv, tables.md and report.html to {result.folder}")


def _scenario(text: str) -> tuple[str | None, dict[str, Any]]:
    from cora_train.compare.agent_spec import parse_keywords, split

    parts = re.fullmatch(r"(?:([^=,/\\]+)=)?(.+?)(?:,(\w+=.*))?", text)
    if parts is None or Path(text).exists():
        return None, {"scenario": text}
    return parts[1], parse_keywords(split(parts[3] or "")) | {"scenario": parts[2]}
