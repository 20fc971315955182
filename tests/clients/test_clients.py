"""The code of docs/clients.md runs, and no client takes a masked action. `make test-clients`."""

import re
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from oracles import ROOT

FIRST, *SECTIONS = (ROOT / "docs" / "clients.md").read_text().split("\n## ")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

    def section(title):
        (text,) = (each for each in SECTIONS if each.startswith(title))
        exec("".join(re.findall(r"```python\n(.*?)```", FIRST + text, re.DOTALL)), names := {})
        return names

    return section


def assert_masks_hold(masks, actions):
    masks, actions = np.asarray(masks, bool), np.asarray(actions)
    assert masks.mean() < 0.9 and len(actions) >= 5 and len(set(actions.tolist())) > 1
    assert masks[np.arange(len(actions)), actions].all()


def test_stable_baselines3(run):
    buffer = run("Stable-Baselines3")["model"].rollout_buffer
    assert_masks_hold(buffer.action_masks, buffer.actions.ravel().astype(int))


def test_minari_keeps_the_infos_and_recovers_the_environment(run):
    names = run("Minari")
    (episode,), again = names["dataset"].iterate_episodes(), names["again"]
    assert_masks_hold(episode.infos["action_mask"][:-1], episode.actions)
    assert again.unwrapped.scenario == names["keywords"]["scenario"]
    assert again.unwrapped.dynamics == names["keywords"]["dynamics"]
    assert data_equivalence(again.reset(seed=0)[0], episode.observations[0])
    steps = [again.step(action) for action in episode.actions]
    assert [step[1] for step in steps] == episode.rewards.tolist()
    assert steps[-1][4]["episode_mean_latency"] == episode.infos["episode_mean_latency"][-1] > 0


def test_torchrl_masks_and_reads_the_infos(run):
    names = run("TorchRL")
    assert_masks_hold(names["rollout"]["action_mask"], names["rollout"]["action"])
    after = names["with_infos"].rollout(80)["next"]
    assert after["mean_latency"][-1].item() == pytest.approx(
        -1e-3 * after["reward"].sum().item(), rel=1e-4
    )


def test_tianshou(run):
    batch, _ = run("Tianshou")["collector"].buffer.sample(0)
    assert len(batch) == 160 and not batch.info.invalid_action.any()
    assert_masks_hold(batch.obs.mask, batch.act)


def test_rllibs_environment_runner(run):
    for episode in run("RLlib")["episodes"]:
        masks = episode.get_observations()["action_mask"]
        assert len(episode) == 80
        assert_masks_hold(masks[:-1], episode.get_actions())
    assert not sys.modules["ray"].is_initialized()


def test_supersuit(run):
    names = run("PettingZoo")
    env, infos, masks, taken = names["env"], names["infos"], [], []
    assert names["observations"]["user_0"].shape == (3 * 36 + 5,)
    while env.agents:
        actions = {
            user: env.action_space(user).sample(infos[user]["action_mask"]) for user in infos
        }
        masks += [info["action_mask"] for info in infos.values()]
        taken += actions.values()
        *_, infos = env.step(actions)
        assert not any(info["invalid_action"] for info in infos.values())
    assert_masks_hold(masks, taken)
