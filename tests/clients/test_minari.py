import gymnasium as gym
import minari
import numpy as np
import pytest

import cora_agents


@pytest.mark.filterwarnings("ignore:.*is set to None")
@pytest.mark.parametrize(
    ("env_id", "fixed", "name"),
    [
        ("CORA-v0", None, "ooqra"),
        ("CORA-Edge-v0", True, "ooqra"),
        ("CORA-Video-v0", True, "uniform"),
        ("CORA-Tasks-v0", True, "uniform"),
        ("CORA-Churn-v0", None, "uniform"),
    ],
)
def test_a_dataset_replays_in_the_recovered_environment(env_id, fixed, name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(env_id, horizon=8, fixed_info=fixed), record_infos=True)
    agent = cora_agents.make(name, env, seed=0)
    for seed in range(2):
        (obs, _), done = env.reset(seed=seed), False
        agent.reset(env.unwrapped.history_info)
        while not done:
            obs, _, done, _, info = env.step(agent.act(obs))
            agent.observe(info)
    env.create_dataset("cora/ooqra-v0")

    dataset = minari.load_dataset("cora/ooqra-v0")
    again, episode = dataset.recover_environment(), dataset[1]
    assert dataset.total_steps == 16
    assert (again.reset(seed=1)[0] == episode.observations[0]).all()
    steps = [again.step(action) for action in episode.actions]
    np.testing.assert_array_equal(episode.rewards, [step[1] for step in steps])
    for key, values in episode.infos.items():
        np.testing.assert_array_equal(values[1:], [step[4][key] for step in steps])
    assert episode.infos["resource_costs"].sum() > 0


def test_without_infos_the_history_stays_where_it_is(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    _, info = minari.DataCollector(gym.make("CORA-v0")).reset(seed=0)
    assert info["history_features"].shape == (600, 2)


@pytest.mark.parametrize("name", ["_record_infos", "_step_data_callback"])
def test_without_a_private_name_of_minari_the_user_is_asked(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make("CORA-v0"), record_infos=True)
    delattr(env, name)
    with pytest.raises(ValueError, match="fixed_info=True if it does"):
        env.reset(seed=0)
