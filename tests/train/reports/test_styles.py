from matplotlib.colors import to_rgb

from cora_agents.registry import AGENTS
from cora_train.reports.styles import styles


def test_an_agent_keeps_its_colour_in_other_company_and_only_baselines_are_grey():
    labels = [*AGENTS, "ppo", "mine"]
    together = styles(labels)
    assert all(styles([label]) == {label: together[label]} for label in labels)
    grey = {label for label in labels if len(set(to_rgb(together[label].color))) == 1}
    assert grey == {"none", "random", "uniform"}


def test_no_two_agents_in_a_picture_look_alike():
    found = styles([*AGENTS, *"abcdefgh"])
    assert len({style.color for style in found.values()}) == len(found)
