from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import cora_agents
import cora_train
from cora_agents.trained.policy import freeze
from cora_gym import Options, Scenario

FOR_AMOUNTS = Path(__file__).parent / "format-1/policy.npz"
FOR_OPTIONS = Path(__file__).parent / "format-2-policy/options.npz"


def test_a_policy_of_format_1_still_acts():
    """It is the best policy of a default `cora train ppo`."""
    table = cora_train.evaluate([FOR_AMOUNTS], horizon=2000, trials=4, workers=1).table
    assert table.gap_closed[0] > 0.95


# A user needs the option of its number. The budget pays for kinds 0 and 1, and so a third complain.
MENU = {"prices": [0.1, 0.4, 1.0, 0.7], "names": ["a", "b", "c", "d"]}


def kinds(**changes):
    return Scenario(
        users=lambda rng, n: 1.0 * rng.integers(3, size=(n, 1)),
        complaint=lambda x: 1.0 * (x[:, 0] != x[:, -1]),
        options=Options(**MENU | changes),
        budget=0.2,
    )


def test_a_policy_of_format_2_still_chooses_its_options():
    """It is the best policy of a short run of PPO in this world."""
    table = cora_train.evaluate([FOR_OPTIONS], kinds(), horizon=2000, trials=4, workers=1).table
    assert table.complaint_rate[0] == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize(
    "policy, changes, cause",
    [
        (FOR_OPTIONS, None, "for 4 options, but the scenario has amounts"),
        (FOR_AMOUNTS, {}, "for amounts, but the scenario has 4 options"),
        (FOR_OPTIONS, {"prices": [0, 1], "names": None}, "for 4 options, .* has 2 options"),
        (FOR_OPTIONS, {"names": list("abdc")}, "number 2 is 'c' .* the scenario's is 'd'"),
        (FOR_OPTIONS, {"prices": [0.1, 0.5, 1.0, 0.7]}, r"'b' at a price of \[0.4\], .* \[0.5\]"),
    ],
)
def test_a_policy_is_refused_on_another_menu(policy, changes, cause):
    keywords = {} if changes is None else {"scenario": kinds(**changes)}
    with pytest.raises(ValueError, match=cause):
        cora_agents.make(policy, gym.make("CORA-v0", **keywords))


@pytest.mark.parametrize("policy, number", [(FOR_AMOUNTS, 1), (FOR_OPTIONS, 2)])
def test_a_policy_is_written_in_the_oldest_format_that_holds_it(policy, number, tmp_path):
    freeze(policy).save(tmp_path / "again.npz")
    with np.load(policy) as before, np.load(tmp_path / "again.npz") as after:
        assert after["format"] == number
        np.testing.assert_equal(dict(after), dict(before))
