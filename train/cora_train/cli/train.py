from pathlib import Path
from typing import Any

import click

from cora_train.cli import common
from cora_train.runner.progress import LOADING, phase


@click.command()
@click.argument("algorithm", required=False)
@common.world_options
@click.option("--budget", metavar="AMOUNT", help="Join resources by colons: 2:1:18.")
@click.option("--steps", type=int, help="Decisions to train on.  [default: the recipe's]")
@click.option("--recipe", metavar="FILE", help="A TOML file of changes to the recipe.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a value of the recipe, as in learning_rate=1e-3. May be repeated.",
)
@click.option("--warm-start", metavar="AGENT", help="First learn this agent's actions.")
@click.option("--seed", type=int, help="The first seed.  [default: 0]")
@click.option("--seeds", type=int, help="Make this many runs, in the folders seed-N.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The run folder.  [default: one under results/]",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Go on with the run in the folder, if there is one. It needs no other flag.",
)
@common.runner_options
def train(budget: str | None, recipe: str | None, changes: tuple[str, ...], **options: Any) -> None:
    """Train a policy by reinforcement learning.

    ALGORITHM is ppo, ppo-lagrangian, a2c, sac or td3. `cora compare` takes the run folder as an
    agent. With --resume, all that you leave out is taken from the run.
    """
    if options["algorithm"] is None and not options["resume"]:
        raise click.UsageError("Missing argument 'ALGORITHM'.")
    budgets = common.parse_budgets(() if budget is None else (budget,)) or [None]
    if len(budgets) > 1:
        raise click.BadParameter("a policy is trained at one budget", param_hint="--budget")
    with phase(LOADING):
        import pandas as pd

        import cora_train
        from cora_train.compare.agent_spec import parse_keywords
        from cora_train.compare.world_spec import plain_budget
        from cora_train.reports.objective import MEASURES
        from cora_train.rl.job import read_curve
        from cora_train.rl.recipe import read
        from cora_train.rl.resume import the_run

    if options["algorithm"] is None:
        options["out"] = the_run(options["out"])
    common.find_own_agents()
    changed = read(recipe) | parse_keywords(changes)
    folder = cora_train.train(
        budget=plain_budget(budgets[0]), recipe=changed, **common.one_world(options)
    )
    rows = []
    for run in sorted(folder.glob("seed-*")) or [folder]:
        best = min(reversed(read_curve(run)), key=lambda row: row["observed_rate"])
        gap = f"{best['gap_closed']:.1%}".replace("nan%", "n/a")
        scores = {each: best[each.column] for each in MEASURES.values() if each.column in best}
        cells = {each.name: each.style(score).format(score) for each, score in scores.items()}
        rows.append(
            {"run": run, "best at step": f"{best['steps']:,.0f}", **cells, "gap closed": gap}
        )
    common.print_table(pd.DataFrame(rows))
    common.echo(f"These are validation scores. For the curves: tensorboard --logdir {folder}")
