"""The files that a benchmark run leaves: tables, pictures and a report."""

from collections.abc import Sequence
from pathlib import Path

from cora_gym.utils.files import write_text
from cora_train.benchmark import figures, markup
from cora_train.benchmark.result import Benchmark, caveats_in, readable, readable_pairs
from cora_train.benchmark.scoring import SCORED
from cora_train.reports.page import Section, write_report
from cora_train.reports.tables import write_csv

MARKUP = {"tables.md": markup.markdown, "tables.tex": markup.latex}
_TRACKS = (
    "Gap closed is the share of the way from no resource to the bound, the best that the budget "
    "allows. An online agent gets only the history and the episode's own answers. A pretrained "
    "one has learned beforehand, and one on the truth track is told the true model, so neither "
    "competes with the online agents on equal terms. Nor does a dependent one, whose trials are "
    "not independent of each other."
)
_SUMMARY = (
    "The mean is over the worlds. IQM is the interquartile mean: that of the middle half of all "
    "trials, so it leaves out an agent's worst worlds. The 95% intervals cover the luck of the "
    "trials, and that of training for an agent with several runs. They say nothing of other "
    "worlds. Samples are the answers learned from, as a mean over worlds. Seconds are processor "
    "time, with the environment and any compilation, and without pretraining."
)
_PAIRED = (
    "The difference is the first agent's mean gap closed less the second's, on the same users, "
    "with a 95% interval. It can be clear where their own intervals overlap. "
    "The probability of improvement is the chance that a trial of the first beats one of the "
    "second, in a world drawn at random. Both are in percent."
)
_WORLDS = (
    "Margins are 95% intervals. The bound knows the truth from the first slot, so an "
    "agent that has to learn cannot reach it. The luck of the trials can put a score above 100. A "
    '"fitted model" is a simulator fitted to a log, and its scores are not measurements.'
)
_CURVES = (
    "For an online agent, each point is a block of the episode, in which 100 is the oracle on the "
    "same users, and budget that is moved between blocks is counted at the bound's prices. For a "
    "pretrained one, each point is a checkpoint that plays whole episodes. In a calm block there "
    "is little to gain, so waste weighs heavily. The points of an algorithm of cora train are "
    "its validation scores, with intervals over the runs."
)


def write_benchmark(
    result: Benchmark, folder: Path, agents: Sequence[str], worlds: Sequence[str]
) -> None:
    """`agents` and `worlds` are those of the bars and the curves."""
    write_csv(folder / "bench.csv", result.table)
    write_csv(folder / "summary.csv", result.summary)
    write_csv(folder / "paired.csv", result.paired)
    write_csv(folder / "profile.csv", result.profile.reset_index())
    write_csv(folder / "trials.csv", result.trials)
    write_csv(folder / "curves.csv", result.curves)
    tables = readable(result)
    for name, write in MARKUP.items():
        write_text(folder / name, "\n".join(write(*each) for each in tables.items()))

    for image in folder.glob("summary-[23].png"):  # An added agent can change the sets of worlds.
        image.unlink()
        image.with_suffix(".pdf").unlink(missing_ok=True)
    (title, board), *summaries = tables.items()
    sections, scopes = [], result.summary.groupby("over", sort=False)
    for i, ((heading, table), (_, rows)) in enumerate(zip(summaries, scopes, strict=True)):
        figures.draw_summary(image := folder / f"summary{f'-{i + 1}' * bool(i)}.png", result, rows)
        notes, warnings = ([], []) if i else ([_SUMMARY], warnings_of(result))
        sections.append(Section(heading, notes, [image], table, warnings))
    if len(pairs := readable_pairs(result)):
        heading = f"Paired differences over {result.summary['over'].iloc[0]}"
        sections.append(Section(heading, [_PAIRED], table=pairs))
    figures.draw_profile(image := folder / "profile.png", result)
    sections.append(Section("Profile by capability", ["In brackets: the worlds of each."], [image]))
    figures.draw_worlds(image := folder / "leaderboard.png", result, agents, worlds)
    sections.append(Section(title, [_WORLDS], [image], board))
    curves = result.curves
    if len(curves := curves[curves["agent"].isin(agents) & curves["world"].isin(worlds)]):
        figures.draw_curves(image := folder / "curves.png", result, curves)
        sections.append(Section("Gap closed against answers seen", [_CURVES], [image]))
    trials, seed = result.settings["trials"], result.settings["seed"]
    summary = f"{trials:,} trials a world, from seed {seed}. Every agent met the same users. "
    write_report(folder, "CORA benchmark", summary + _TRACKS, sections)


def warnings_of(result: Benchmark) -> list[str]:
    """A sentence for each caveat, and for each agent and status in place of a score."""
    table = result.table
    lines = [f"{agent} {caveat}" for agent, caveat in caveats_in(result).items()]
    for (agent, status), rows in table[table["status"] != SCORED].groupby(["agent", "status"]):
        first = f"in {rows['world'].iloc[0]}, " if len(rows) > 1 else ""
        lines.append(
            f"{agent} has no score in {', '.join(rows['world'])} "
            f"({status}: {first}{rows['reason'].iloc[0]})"
        )
    return lines
