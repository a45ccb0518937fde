import copy
import multiprocessing
import os
import random
from typing import ClassVar

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import cora_agents
import cora_train
from cora_train.compare import caveats

HORIZON, HISTORY, TRIALS = 30, 10, 4
SMALL = {"env": "CORA-YouTube-v0", "horizon": HORIZON, "history": HISTORY, "trials": TRIALS}


def evaluate(agents, **keywords):
    return cora_train.evaluate(agents, **SMALL | {"workers": 1} | keywords)


class Learner(cora_agents.Agent):
    """Gives the share of complaints among all that it remembers."""

    def __init__(self, env, seed=None, memory=None):
        super().__init__(env, seed)
        self.memory = [] if memory is None else memory

    def learn(self, answers):
        self.memory.extend(np.ravel(answers.complaints))

    def decide(self, observation):
        return np.mean(self.memory) / 2


class InTheClass(Learner):
    shared: ClassVar[list] = []

    def __init__(self, env, seed=None):
        super().__init__(env, seed, self.shared)


class Pooled(Learner):
    batched = True


class PooledAlone(Pooled):
    trials_at_once = 1


class SharesAGenerator(cora_agents.Agent):
    batched = True

    def decide(self, observation):
        return self.rng.random(observation.caps.shape) / 2


class Unseeded(cora_agents.Agent):
    def decide(self, observation):
        return np.random.default_rng().random() / 2


class Plain:
    def __init__(self, env):
        self.env = env

    def reset(self, info):
        pass

    def observe(self, info):
        pass

    def act(self, obs):
        return self.env.unwrapped.encode(self.env.unwrapped.scenario.budget)


class Trains(Plain):
    def __init__(self, env):
        super().__init__(env)
        env.reset(seed=99)
        for _ in range(HORIZON):
            env.unwrapped.step(env.action_space.sample())


class LooksAhead(Plain):
    def act(self, obs):
        copy.deepcopy(self.env).step(super().act(obs))
        return super().act(obs)


class ReadsTheTruth(Plain):
    def reset(self, info):
        self.env.unwrapped.scenario.complaint(info["history_features"])


class AsksTheOracle(Plain):
    def __init__(self, env):
        self.act = cora_agents.make("oracle", env).act


@pytest.mark.parametrize(
    ("agent", "caveat", "samples"),
    [
        (InTheClass, caveats.VARIES, np.nan),
        ((Learner, {"memory": []}), caveats.VARIES, np.nan),
        (Unseeded, caveats.VARIES, np.nan),
        (Pooled, caveats.POOLS, TRIALS * (HISTORY + HORIZON)),
        (Trains, caveats.TRAINS, 2 * (HISTORY + HORIZON)),
        (LooksAhead, caveats.SIMULATES, HISTORY + 2 * HORIZON),
        (ReadsTheTruth, caveats.READS_TRUTH, HISTORY + HORIZON),
        (AsksTheOracle, caveats.READS_TRUTH, HISTORY + HORIZON),
    ],
)
def test_an_unfair_agent_is_marked_in_every_table(agent, caveat, samples):
    with pytest.warns(UserWarning, match=f"mine {caveat}"):
        result = evaluate({"mine": agent, "uniform": "uniform"})
    assert result.table["caveat"].tolist() == [caveat, ""]
    assert result.trials["caveat"].tolist() == [caveat] * TRIALS + [""] * TRIALS
    assert result.paired["caveat"].tolist() == [f"mine {caveat}"]
    assert caveat.partition(":")[0] in repr(result)
    np.testing.assert_equal(result.table["samples"][0], samples)


@pytest.mark.parametrize("agent", [Learner, PooledAlone, SharesAGenerator, Plain])
def test_a_fair_agent_is_not_marked(agent):
    assert "caveat" not in evaluate([agent]).table


@pytest.mark.slow
def test_state_that_is_shared_within_a_worker_is_found():
    with pytest.warns(UserWarning, match="not repeatable"):
        evaluate([InTheClass], workers=2, trials=8)


def test_the_benchmark_ranks_none_of_them_as_online(tmp_path):
    agents = [ReadsTheTruth, Pooled, Trains, Learner]
    world = {"scenario": gym.make(SMALL["env"]).unwrapped.scenario, "horizon": HORIZON}
    with pytest.warns(UserWarning, match="Trains|Pooled|ReadsTheTruth"):
        cora_train.bench(
            agents, scenarios={"w": world}, worlds="w", trials=2, workers=1, out=tmp_path
        )
    for name in ("bench.csv", "summary.csv"):
        table = pd.read_csv(tmp_path / name)
        assert table["agent"].tolist() == ["Learner", "Trains", "Pooled", "ReadsTheTruth"]
        assert table["track"].tolist() == ["online", "pretrained", "dependent", "truth"]
        assert table["caveat"][2] == caveats.POOLS
    assert "is not independent across trials" in (tmp_path / "tables.md").read_text()


def test_global_generators_follow_the_trial_and_are_restored():
    torch = pytest.importorskip("torch")

    class Draws(Plain):
        def act(self, obs):
            draws = random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002
            return self.env.action_space.sample() * np.float32(np.prod(draws))

    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before, whole = states(), evaluate([Draws], enforce_budget=False).trials
    assert states() == before
    assert whole["spend"].nunique() == TRIALS
    torch.rand(1), random.random()
    later = evaluate([Draws], enforce_budget=False, seed=2, trials=2).trials
    assert later["spend"].tolist() == whole["spend"][2:].tolist()


def test_a_torch_module_is_played_without_dropout_and_left_as_it_was():
    torch = pytest.importorskip("torch")
    env = gym.make(SMALL["env"])
    obs, _ = env.reset(seed=0)
    net = torch.nn.Sequential(torch.nn.Linear(len(obs), 1), torch.nn.Dropout(0.5))
    action = cora_agents.make(net, env).act(obs)
    assert action == net[0](torch.as_tensor(obs)).detach().numpy()
    assert all(module.training for module in net.modules())


@pytest.mark.parametrize("setting", [3, 1000])
def test_a_setting_named_samples_is_no_count_of_answers(setting):
    class Thompson(Learner):
        def __init__(self, env, seed=None, samples=32):
            super().__init__(env, seed)
            self.samples = samples

    class Fixed(Learner):
        def start(self, history):
            self.samples = setting
            self.learn(history)

    table = evaluate([(Thompson, {"samples": setting}), Fixed]).table
    assert table["samples"].tolist() == [HISTORY + HORIZON, max(setting, HISTORY + HORIZON)]


class ReadsUnseen(cora_agents.Agent):
    """Its setting is where no hash of code or of opened files finds it."""

    def decide(self, observation):
        return float(os.readlink("amount"))  # noqa: PTH115


def test_a_change_that_only_a_replay_shows_gives_no_old_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spent = []
    for amount in (0.25, 0.25, 0.0):
        (link := tmp_path / "amount").unlink(missing_ok=True)
        link.symlink_to(str(amount))
        spent.append(evaluate([ReadsUnseen], out="out").table["spend"][0])
    assert spent[0] == spent[1] > 0.2
    assert spent[2] == 0
    (kept,) = (tmp_path / "out" / "earlier").iterdir()
    assert pd.read_csv(kept / "results.csv")["spend"][0] == pytest.approx(spent[0])


def test_a_process_of_a_pool_does_the_work_itself(monkeypatch):
    expected = evaluate(["uniform"]).table
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert evaluate(["uniform"], workers=None).table.equals(expected)
    with pytest.raises(ValueError, match="workers=1"):
        evaluate(["uniform"], workers=2)
