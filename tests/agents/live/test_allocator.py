import json
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import cora_agents
from cora_agents import Allocator
from cora_agents.adaptive import members
from cora_gym import Scenario

AGENTS = ["ooqra", "roqra", "adaptive"]
Z = [[0.0], [1.0]]
TICKETS_OF_USER_55 = {
    "format-1": {"ooqra": 3609501, "roqra": 3609501, "adaptive": 3610101},
    "format-2": {"ooqra": 3611268, "roqra": 3611268, "adaptive": 3610101},
}
every_agent = pytest.mark.parametrize("agent", AGENTS)


def users(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2))


def complains(x):
    return x[..., 1] < 0.5 * x[..., 0] + 0.5


def allocator(agent, **options):
    history = users(100)
    options = {"coefficients": Z, "caps": [4.0], "budget": [0.3], "agent": agent} | options
    return Allocator(history, complains(history), **options)


def serve(live, count, seed=1, answer=lambda user: True):
    """The amounts and the tickets."""
    decisions = []
    for user, x in enumerate(users(count, seed)):
        given, ticket = live.allocate(x)
        decisions.append((given[0], ticket))
        if answer(user):
            live.feedback(ticket, complains(x + given * [0, 1]))
    return tuple(map(np.array, zip(*decisions, strict=True)))


def state(live, path):
    live.save(path)
    with np.load(path, allow_pickle=False) as arrays:
        return {name: array.tobytes() for name, array in arrays.items()}


@every_agent
@pytest.mark.parametrize("delay", [0, 5])
def test_it_decides_as_the_agent_does_in_the_environment(agent, delay):
    scenario = Scenario(
        lambda rng, n: rng.normal(size=(n, 2)),
        lambda x: 1 / (1 + np.exp(3 * x.sum(axis=-1))),
        lambda rng, n: rng.uniform(0.5, 1, (n, 1, 1)) * Z,
        caps=[4.0],
        budget=[0.3],
        feedback_delay=delay,
    )
    env = gym.make("CORA-v0", scenario=scenario)
    simulated, (obs, info) = cora_agents.make(agent, env, seed=0), env.reset(seed=0)
    simulated.reset(info)
    live = Allocator(*info.values(), coefficients=Z, caps=[4.0], budget=[0.3], agent=agent)
    pairs, moved, tickets = [], [], []
    step = 0.02 if agent == "adaptive" else 1e-3  # Rounding can tip its search to the next point.
    probe = 0.07 if agent == "adaptive" else step  # A probe cuts an amount near 2 in 31 steps.
    for slot in range(200):
        view = env.decode(obs)
        amounts, ticket = live.allocate(view.features[0], coefficients=view.coefficients[0])
        tickets.append(ticket)
        obs, *_, info = env.step(simulated.act(obs))
        # Observations are float32. Tell both the same last bits, which a fit can blow up.
        moved.append(view.features + view.coefficients[:, :, 0] * amounts)
        if info["answered"][0]:
            np.testing.assert_allclose(info["answered_features"], moved[slot - delay], atol=probe)
            info["answered_features"] = moved[slot - delay]
        simulated.observe(info)
        if info["answered"][0]:
            live.feedback(tickets[slot - delay], info["complaint"][0])
        pairs.append((amounts[0], info["allocation"][0, 0]))
    errors = np.sort(np.abs(np.subtract(*np.transpose(pairs))))
    assert errors[-1] <= probe and errors[-2] <= step
    assert np.count_nonzero(pairs) > 60


@every_agent
@pytest.mark.parametrize("overdraft", [None, 0, 7])
def test_it_keeps_to_the_budget(agent, overdraft):
    live = allocator(agent, overdraft=overdraft)
    amounts, _ = serve(live, 4000, answer=lambda user: user % 10 == 0)
    assert (
        amounts.cumsum()
        <= 0.3 * np.arange(1, 4001) + (400 if overdraft is None else overdraft) + 1e-9
    ).all()
    assert amounts[2500:].mean() == pytest.approx(0.3, rel=0.2)
    assert (live.users, live.spent[0]) == (4000, pytest.approx(amounts.sum()))


@every_agent
def test_it_learns_from_answers_that_come_late_and_out_of_order(agent):
    live, rates = Allocator([], [], coefficients=Z, caps=[4], budget=[1.2], agent=agent), []
    for day in range(6):
        xs = users(200, day)
        answers = [
            (t, complains(x * [2.5, 1] + r * [0, 1]))
            for x, (r, t) in zip(xs, map(live.allocate, xs), strict=True)
        ]
        rates.append(np.mean([complained for _, complained in answers]))
        assert all(live.feedback(*answer) for answer in answers[::-2])
    assert rates[-1] < 0.05 < 0.25 < rates[0]


@every_agent
def test_its_memory_is_bounded(agent, tmp_path):
    live, sizes, tickets = allocator(agent, max_pending=50), [], []
    for _ in range(2):
        tickets.extend(serve(live, 400, answer=lambda user: user % 2 == 0)[1])
        saved = state(live, tmp_path / "a")
        sizes.append(sum(len(saved[name]) for name in saved if not re.search("answers|past", name)))
    assert sizes[0] == sizes[1]  # adaptive's answers and past users have limits of their own.
    assert live.feedback(tickets[1], True) is False
    assert live.feedback(tickets[799], True) is True


@every_agent
def test_a_bad_call_changes_nothing(agent, tmp_path):
    live = allocator(agent)
    _, tickets = serve(live, 20, answer=lambda user: user < 10)
    before = state(live, tmp_path / "a")
    for message, call in {
        "features has shape": lambda: live.allocate([1.0]),
        "none missing": lambda: live.allocate([1.0, np.nan]),
        "array of numbers": lambda: live.allocate(["a", "b"]),
        "spreads from the history": lambda: live.allocate([1e30, 0]),
        "no column names": lambda: live.allocate({"a": 1}),
        "coefficients has shape": lambda: live.allocate([0, 0], coefficients=[1]),
        "caps must be finite and not negative": lambda: live.allocate([0, 0], caps=[-1]),
        "never given out": lambda: live.feedback(10**9, True),
        "answered already": lambda: live.feedback(tickets[3], True),
        "ticket must be a whole number": lambda: live.feedback("15", True),
        "True or False, not 'no'": lambda: live.feedback(tickets[15], "no"),
        "True or False, not nan": lambda: live.feedback(tickets[15], np.nan),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    assert state(live, tmp_path / "a") == before


@every_agent
def test_a_loaded_allocator_goes_on_exactly(agent, tmp_path):
    live = allocator(agent, max_pending=20)
    _, tickets = serve(live, 90, answer=lambda user: user % 3 > 0)
    live.save(tmp_path / "live")
    twin = Allocator.load(tmp_path / "live")
    for each in (live, twin):
        assert each.feedback(tickets[87], True)
        assert not each.feedback(tickets[0], True)
    np.testing.assert_array_equal(serve(live, 200, 2), serve(twin, 200, 2))
    assert state(live, tmp_path / "a") == state(twin, tmp_path / "b")


@every_agent
@pytest.mark.parametrize("stored", ["format-1", "format-2"])
def test_a_stored_file_still_opens(agent, stored, root):
    """Each was saved after `serve(allocator(agent), 60, answer=lambda user: user < 50)`."""
    live = Allocator.load(root / "tests/stored" / stored / f"allocators/{agent}.npz")
    assert live.users == 60
    assert live.feedback(TICKETS_OF_USER_55[stored][agent], False)
    content, needy = (live.allocate(x).amounts[0] for x in ([0.0, 3.0], [0.0, 0.2]))
    assert content < 0.1 < needy


def test_a_file_of_format_1_keeps_every_answer_and_the_prices(root, tmp_path):
    Allocator.load(path := root / "tests/stored/format-1/allocators/adaptive.npz").save(
        tmp_path / "a"
    )
    old, new = np.load(path), np.load(tmp_path / "a")
    answers = [
        new[f"agent.answers.{name}"] for name in ("standardised_features", "values", "weights")
    ]
    np.testing.assert_array_equal(np.column_stack(answers), old["state.answers"][0, :150])
    assert new["agent.prices.log_prices"] == old["state.log_prices"][0]
    np.testing.assert_array_equal(
        new["agent.members.curves-4x0.parameters"], old["state.theta"][0, 7, :29]
    )


@pytest.mark.parametrize("agent", ["ooqra", "roqra"])
def test_a_file_of_format_1_goes_on_as_the_allocator_that_wrote_it(agent, root):
    old, new = (
        Allocator.load(root / f"tests/stored/format-1/allocators/{agent}.npz"),
        allocator(agent),
    )
    serve(new, 60, answer=lambda user: user < 50)
    amounts = [serve(each, 12, 2, answer=lambda user: False)[0] for each in (old, new)]
    np.testing.assert_allclose(*amounts, atol=1e-6)
    assert amounts[0].any()


def _edited(name, **changes):
    return tuple(replace(m, **changes) if m.name == name else m for m in members.MEMBERS)


CHANGED_MEMBERS = {
    "fewer steps": _edited("curves", steps=2),
    "fewer units": _edited("every-need", units=3),
    "one is gone": members.MEMBERS[:4] + members.MEMBERS[5:],
    "all are new": tuple(replace(m, name=f"new-{m.name}") for m in members.MEMBERS),
}


@pytest.mark.parametrize("change", CHANGED_MEMBERS)
@pytest.mark.parametrize("stored", ["format-1", "format-2"])
def test_changed_members_are_refitted_and_the_record_stays_whole(change, stored, root, monkeypatch):
    path = root / "tests/stored" / stored / "allocators/adaptive.npz"
    spent = Allocator.load(path).spent
    monkeypatch.setattr(members, "MEMBERS", CHANGED_MEMBERS[change])
    live = Allocator.load(path)
    assert (live.users, live.spent) == (60, spent)
    assert live.feedback(TICKETS_OF_USER_55[stored]["adaptive"], False)
    content, needy = (live.allocate(x).amounts[0] for x in ([0.0, 3.0], [0.0, 0.2]))
    assert content < 0.1 < needy < 1.5


def test_a_refit_for_a_lost_member_needs_no_new_answer(tmp_path):
    serve(live := allocator("adaptive"), 60)
    live.save(tmp_path / "live")
    arrays = dict(np.load(tmp_path / "live"))
    weights = {name: arrays[name][-1] for name in arrays if re.search(r"members.*weights", name)}
    del arrays[max(weights, key=weights.get)]
    np.savez(tmp_path / "fewer.npz", **arrays)
    twin = Allocator.load(tmp_path / "fewer.npz")
    content, needy = (twin.allocate(x).amounts[0] for x in ([0.0, 3.0], [0.0, 0.2]))
    assert content < 0.1 < needy


def test_reordered_members_get_their_own_parameters(tmp_path, monkeypatch):
    live = allocator("adaptive")
    serve(live, 60, answer=lambda user: user < 59)  # So that no refit is due.
    live.save(tmp_path / "live")
    monkeypatch.setattr(members, "MEMBERS", members.MEMBERS[:1] + members.MEMBERS[:0:-1])
    twin = Allocator.load(tmp_path / "live")
    amounts = [serve(each, 30, 2, answer=lambda user: False)[0] for each in (live, twin)]
    np.testing.assert_allclose(*amounts, atol=1e-9)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "live.npz"
    allocator("ooqra").save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    for content in (b"", b"hello", whole[: len(whole) // 2]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a saved allocator, or it is damaged"):
            Allocator.load(path)
    np.savez(path, **arrays | {"agent.w": np.array([object()])})
    with pytest.raises(ValueError, match="damaged"):
        Allocator.load(path)
    np.savez(
        path, **arrays | {"header": json.dumps(json.loads(arrays["header"].item()) | {"format": 4})}
    )
    with pytest.raises(ValueError, match="format 4; upgrade"):
        Allocator.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    live = allocator("ooqra")
    live.save(tmp_path / "live")
    serve(live, 5)
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *_, **__: open("/", "wb"))  # noqa: PTH123, SIM115
    with pytest.raises(OSError, match="directory"):
        live.save(tmp_path / "live")
    monkeypatch.undo()
    assert Allocator.load(tmp_path / "live").users == 0
    assert [path.name for path in tmp_path.iterdir()] == ["live"]


def test_threads_get_tickets_of_their_own():
    live = allocator("roqra")
    with ThreadPoolExecutor(4) as pool:
        decisions = list(pool.map(live.allocate, users(2000)))
    assert len({ticket for _, ticket in decisions}) == 2000
    assert live.spent == pytest.approx(sum(amounts for amounts, _ in decisions))


def test_from_a_scenario_file_users_come_by_column_name(root, tmp_path):
    live = Allocator.from_scenario(root / "examples/scenario.toml", agent="ooqra")
    live.save(tmp_path / "live")
    twin, rows = Allocator.load(tmp_path / "live"), pd.read_csv(root / "examples/playbacks.csv")
    for _, row in rows.dropna().head(30).iterrows():
        np.testing.assert_array_equal(live.allocate(row).amounts, twin.allocate(dict(row)).amounts)
    assert live.spent.sum() > 0


def test_after_a_restart_a_lost_ticket_is_not_taken_for_another_users(tmp_path):
    live = allocator("ooqra")
    live.save(tmp_path / "live")
    lost = live.allocate([0.0, -1.0]).ticket
    restarted = Allocator.load(tmp_path / "live")
    new = restarted.allocate([1.0, 2.0]).ticket
    with pytest.raises(ValueError, match="only after the save"):
        restarted.feedback(lost, True)
    assert restarted.feedback(new, False)


def test_saving_keeps_a_link_and_the_files_mode(tmp_path):
    (file := tmp_path / "file").touch(0o600)
    (link := tmp_path / "link").symlink_to(file)
    allocator("ooqra").save(link)
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o600
    assert Allocator.load(file).users == 0


def test_built_from_a_dataframe_it_takes_users_by_name():
    frame = pd.DataFrame(users(100), columns=["delay", "rate"])
    options = {"coefficients": [0, 1], "caps": 4, "budget": 0.3, "agent": "ooqra"}
    named, plain = Allocator(frame, complains(frame.to_numpy()), **options), allocator("ooqra")
    swapped = frame[["rate", "delay"]]
    for i in range(30):
        user = [swapped.iloc[i], swapped.iloc[[i]], dict(swapped.iloc[i])][i % 3]
        assert named.allocate(user).amounts == pytest.approx(plain.allocate(frame.iloc[i]).amounts)
    assert named.spent > 0
