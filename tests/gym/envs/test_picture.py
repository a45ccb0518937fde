"""Frames are drawn over a kept background, and must show what a fresh figure would."""

import copy
import pickle

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib.axis import Axis

from cora_gym import Scenario

MAP, QUEUE = np.s_[39:427, 73:494], np.s_[39:427, 673:941]


def line_world(complaint, **keywords):
    """One feature, so the map's height is the feature and its width is time."""
    scenario = Scenario(
        lambda rng, n: rng.normal(size=(n, 1)), complaint, [[1]], 1, 0.25, horizon=200, **keywords
    )
    return {"scenario": scenario, "render_mode": "rgb_array", "enforce_budget": False}


def rising(x, progress):
    return progress


def step(x):
    return 1.0 * (x[:, 0] < 0)


def play(env, slots, share=1.0):
    for _ in range(slots):
        info = env.step(np.full(env.action_space.shape, 2 * share - 1, "f4"))[-1]
    return info


def started(world, seed=0):
    env = gym.make("CORA-v0", **world)
    env.reset(seed=seed)
    return env


def shade(probability):
    return 255 * (0.55 * np.array(matplotlib.colormaps["Oranges"](probability)[:3]) + 0.45)


def test_a_frame_depends_on_the_episode_alone():
    world = line_world(rising, feedback_rate=0.7)
    vector, shares = gym.make_vec("CORA-v0", 2, **world), np.array([[1.0], [0.3]])
    vector.reset(seed=5)
    for slots in (150, 40):  # An earlier episode, with other axes and maps.
        play(vector, slots)
        vector.render()
    vector.reset(seed=0)
    for _ in range(12):
        play(vector, 10, shares)
        filmed = vector.render()
    for trial, share in enumerate(shares):
        play(single := started(world, trial), 120, share)
        assert np.array_equal(filmed[trial], single.render())


def test_frames_are_new_arrays_and_copies_draw_the_same():
    play(env := started(line_world(step)), 5)
    first = env.render()
    kept, first[:] = first.copy(), 0
    for each in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert np.array_equal(each.render(), kept)
    assert not first.any()


def test_the_map_is_the_truth_of_the_moment():
    env = started(line_world(rising))
    for slots, progress in ((1, 0.0), (100, 0.5), (99, 0.995)):
        play(env, slots)
        assert np.median(env.render()[MAP], axis=(0, 1)) == pytest.approx(shade(progress), abs=2)
    column = started(line_world(step)).render()[MAP][:, 20]
    assert np.abs(column[5:180] - shade(0.0)).max() <= 1
    assert np.abs(column[210:-5] - shade(1.0)).max() <= 1


def test_the_queue_is_drawn_to_scale():
    env = started(line_world(step))
    for slots, top, span in ((20, 20, 100), (160, 200, 200)):
        queue = play(env, slots)["queue"][0]  # It rises by 0.75 caps a slot.
        rows, columns = np.nonzero((env.render()[QUEUE] == (31, 119, 180)).all(axis=2))
        assert 1 - rows.min() / 388 == pytest.approx(queue / top, abs=0.015)
        middle = columns[np.abs(1 - rows / 388 - queue / 2 / top) < 0.005].mean()
        assert (1 - middle / 268) * span == pytest.approx(queue / 2 / 0.75, abs=2)


def test_a_film_seldom_draws_axes_and_names_stay_text(monkeypatch):
    names = {"feature_names": [r"$\nothing$"], "resource_names": [r"_$\nothing$"]}
    env, drawn = started(line_world(step, **names)), []
    env.render()
    monkeypatch.setattr(Axis, "draw", lambda axis, _: drawn.append(axis))
    film = gym.wrappers.RenderCollection(env)
    play(film, 60, 0.3)
    assert len({frame.tobytes() for frame in film.render()}) == 60
    assert len(drawn) == 4  # Both axes of the queue, as it passes 1 and 2.
