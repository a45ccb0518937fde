"""The three ids whose users stay, against their formulas in the manual; and traces."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cora_gym
from cora_gym.scenarios.markov import Chain
from cora_gym.scenarios.traces import read_traces

IDS = ["CORA-Video-v0", "CORA-Tasks-v0", "CORA-Churn-v0"]


def episodes(env_id, slots=150, **keywords):
    """Each key as (slots, users), under random actions; and who is the user of the slot before."""
    env = gym.make_vec(env_id, 20, enforce_budget=False, history=0, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    shrink = 1 if env.problem.options else np.float32(0.5)
    infos = [env.step(env.action_space.sample() * shrink - (1 - shrink))[4] for _ in range(slots)]
    users = 20 * env.problem.places
    keys = [key for key in infos[0] if np.shape(infos[0][key])[:2] == (20, env.problem.places)]
    found = {k: np.array([i[k].reshape(users, *i[k].shape[2:]) for i in infos]) for k in keys}
    return found, ~found["new"][1:]


def test_a_viewer_plays_a_second_if_they_have_one():
    infos, same = episodes("CORA-Video-v0")
    (video, rate), held = infos["features"].T.swapaxes(1, 2), infos["features_after"][..., 0]
    assert (held == video + rate * infos["allocation"][..., 0]).all()
    assert (infos["complaint"] == (held < 1)).all() and (infos["stall_time"] == (held < 1)).all()
    left = np.minimum(np.where(held < 1, held, held - 1), 6)
    assert (video[1:] == left[:-1] + rate[1:])[same].all()
    assert 1 - same.mean() == pytest.approx(0.01, abs=0.003)
    assert rate.mean() == pytest.approx(1 / 1.1, abs=0.05)


def test_tasks_are_served_by_their_deadlines():
    infos, same = episodes("CORA-Tasks-v0", slots=40)
    for t, user in np.argwhere(same)[::7]:
        *queue, a, b = infos["features"][t, user, :6].astype(int)
        deadlines = np.repeat(np.arange(4), queue)[[0, 1, a, b][infos["option"][t, user]] :]
        left = np.bincount(deadlines, minlength=4)
        assert infos["dropped_tasks"][t, user] == left[0]
        assert infos["complaint"][t, user] == (left[0] > 0)
        assert (infos["features"][t + 1, user, :3] == left[1:]).all()
    arrivals = np.bincount(infos["features"][..., 3].ravel().astype(int))
    assert stats.chisquare(arrivals, stats.binom(2, 0.25).pmf(range(3)) * arrivals.sum())[1] > 0.01
    assert (infos["energy"] == infos["allocation"][..., 0]).all()


def test_an_unserved_task_waits_for_its_whole_deadline():
    env = gym.make_vec("CORA-Tasks-v0", 30)
    env.reset(seed=0)
    delays = [env.step(np.zeros((30, 8), int))[4]["delay"].mean() for _ in range(300)]
    assert np.mean(delays) == pytest.approx(4, rel=0.04)  # Users who leave take theirs along.


def test_a_subscriber_leaves_just_when_they_quit():
    infos, same = episodes("CORA-Churn-v0")
    assert (same == (infos["complaint"][:-1] == 0)).all()
    goodwill, _, shortfall = infos["features_after"][:-1].transpose(2, 0, 1)
    change = infos["features"][1:, :, 0] - goodwill
    assert (change == -np.minimum(shortfall, goodwill))[same & (shortfall > 0)].all()
    assert change[same & (shortfall <= 0) & (goodwill < 10)].mean() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("env_id", IDS)
def test_the_users_and_the_load_are_keywords(env_id):
    few, many = (gym.make(env_id, users=users).unwrapped.problem for users in (1, 30))
    assert (few.places, many.places) == (1, 30)
    np.testing.assert_allclose(many.budget, 30 * few.budget)
    rates = [episodes(env_id, 60, load=x)[0]["complaint_probability"].mean() for x in (0.6, 1, 1.9)]
    assert rates == sorted(rates)
    for keywords in {"users": 0}, {"load": 0}, {"load": 99}, {"load": "high"}:
        with pytest.raises(ValueError, match=next(iter(keywords))):
            gym.make(env_id, **keywords)
    with pytest.raises(TypeError, match="users is only for CORA-Video-v0"):
        gym.make("CORA-v0", users=3)


def test_the_fading_has_its_correlation():
    chain, rng = Chain.autoregressive(64, 0.7), np.random.default_rng(0)
    before = chain.stationary(rng, 100_000)
    scores = stats.norm.ppf(
        (np.array([before, chain.step(before, rng.random(100_000))]) + 0.5) / 64
    )
    assert np.corrcoef(scores)[0, 1] == pytest.approx(0.7, abs=0.01)


def periods(*rows):
    return json.dumps([{"duration_ms": ms, "bandwidth_kbps": kbps} for ms, kbps in rows])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (periods((500, 2000), (1000, 0), (1700, 4000)), [1, 2, 4]),
        ("10 9\n10.5 2\n11.5 0\n13.2 4\n", [1, 2, 4]),
        ("\ufeff# time, rate\r\n10,9\r\n\r\n10.5,2\r\n10.5,7\r\n11.5,0\r\n13.2,4", [1, 2, 4]),
        ("0 1\n1 1\n2 2\n500 3\n501 0\n", [1, 2, 3, 0]),
        ("0 1\n30 2\n60 4\n", [2] * 30 + [4] * 30),
        ("1073741823.1\t9\n1073741824.1\t1\n1073741825.1\t2\n", [1, 2]),
        ('"0","9"\n"1","2"\n', [2]),
    ],
    ids=["json", "text", "windows", "a gap", "long steps", "unix times", "quotes"],
)
def test_a_trace_becomes_its_mean_in_each_second(content, expected, tmp_path):
    (tmp_path / "trace").write_text(content, "utf-8", newline="")
    (tmp_path / "README.md").write_text("About these.", "utf-8")
    np.testing.assert_allclose(read_traces(tmp_path)[0], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0 1\n1 fast\n", "line 2 must be two numbers"),
        ("0 1\n#DIV/0! 2\n2 1\n", "line 2 must be two numbers"),
        ("0 1\n1000 2\n2000 1\n", "1000 s apart; is its time in seconds"),
        ("0 1 2\n", "line 1 must be two numbers"),
        ("0 1\n2 1\n1 1\n", "runs backwards after 2 s"),
        ("0 1\n1 -3\n", "throughput of -3"),
        ("0 1\n1 nan\n", "throughput of nan"),
        ("0 0\n5 0\n", "0 throughout"),
        ("", "no trace of a second"),
        ('[{"kbps": 1}]', "duration_ms"),
        ("[1,", "cannot be read"),
    ],
)
def test_a_bad_trace_is_refused(content, cause, tmp_path):
    (tmp_path / "trace").write_text(content, "utf-8")
    with pytest.raises(ValueError, match=cause):
        gym.make("CORA-Video-v0", traces=tmp_path)


def write_traces(folder, scale=1.0):
    folder.mkdir()
    for seed in range(3):
        values = np.random.default_rng(seed).integers(0, 9, 40 + seed) * scale
        (folder / f"{seed}.txt").write_text("\n".join(f"{t} {x}" for t, x in enumerate(values)))
    return folder


def test_a_world_follows_its_traces_at_any_scale_and_shows_no_position(tmp_path):
    fast, slow = (
        episodes("CORA-Video-v0", traces=write_traces(tmp_path / name, scale))
        for name, scale in (("4g", 32.0), ("3g", 1.0))
    )
    assert all((fast[0][key] == slow[0][key]).all() for key in fast[0])
    (infos, same), traces = slow, read_traces(tmp_path / "3g")
    assert not infos["features"][..., 2].any()
    bitrate = 1.8 * np.concatenate(traces).mean()
    loops = [np.rint(np.tile(trace, 2) / bitrate * 8) / 8 for trace in traces]
    windows = np.vstack([np.lib.stride_tricks.sliding_window_view(loop, 20) for loop in loops])
    for user in np.flatnonzero(same[:19].all(axis=0))[:20]:
        assert (windows == infos["features"][:20, user, 1]).all(axis=1).any()


@pytest.mark.parametrize("env_id", [*IDS, "CORA-Edge-v0", "CORA-v0"])
def test_pettingzoos_own_tests_pass(env_id):
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(cora_gym.parallel_env(env_id, horizon=30, history=5), num_cycles=40)
    parallel_seed_test(lambda: cora_gym.parallel_env(env_id, horizon=30, history=5))


@pytest.mark.parametrize("env_id", IDS)
def test_the_agents_together_play_the_single_environment(env_id):
    parallel, env = cora_gym.parallel_env(env_id, users=3), gym.make(env_id, users=3).unwrapped
    parallel.reset(seed=1), env.reset(seed=1)
    env.action_space.seed(0)
    for _ in range(30):
        action = env.action_space.sample()
        shape = parallel.action_space("place_0").shape
        seen, rewards, *_, infos = parallel.step(
            {
                agent: each.reshape(shape)
                for agent, each in zip(parallel.agents, action, strict=True)
            }
        )
        obs, reward, *_, info = env.step(action)
        assert sum(rewards.values()) == pytest.approx(reward)
        assert (parallel.state() == obs).all()
        assert seen["place_2"][-1] == obs[-1] and seen["place_0"][0] == obs[0]
        assert (infos["place_1"]["features"] == info["features"][1]).all()
