import numpy as np
import pandas as pd
import pytest

import baselines
from baselines.learning.algorithms.output_layers import OutputLayers
from baselines.learning.algorithms.perturbations import descent, mirrored_changes, search_directions
from femto_gym.traffic import Control, DailyTraffic, Traffic


def test_changes_move_a_score_by_one_whatever_the_inputs_scales():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(4000, 5)) * [30, 1, 1, 5, 0]
    changes = mirrored_changes(search_directions(inputs), 4000, rng)
    assert (inputs[:500] @ changes.T).std() == pytest.approx(1, abs=0.06)
    assert (changes[::2] == -changes[1::2]).all() and not changes[:, 4].any()


def test_it_finds_the_bottom_of_a_noisy_bowl_whose_problems_differ_in_size():
    rng, weights, best = np.random.default_rng(0), np.zeros(6), np.arange(6.0)
    for done in np.linspace(0, 1, 300):
        changes = mirrored_changes(np.eye(6), 32, rng)
        costs = 50 + ((weights + changes - best) ** 2).sum(axis=1) + rng.normal(size=32)
        weights += (1 - done) * descent(changes, costs.reshape(4, 8) * rng.lognormal(0, 3, (4, 1)))
    np.testing.assert_allclose(weights, best, atol=0.2)
    assert not descent(changes, np.ones((4, 8))).any()


@pytest.mark.parametrize(
    "task",
    [
        {
            "traffic": Traffic(n_arrivals=200, load=1.0),
            "evolution_steps": 400_000,
            "imitation_steps": 2000,
        },
        {
            "control": Control(n_periods=12, energy_weight=300),
            "traffic": DailyTraffic(n_arrivals=600, load=0.2),
            "evolution_steps": 30_000,
        },
    ],
    ids=["traffic", "control"],
)
def test_it_improves_on_the_rule_that_an_agent_imitated(tmp_path, task, monkeypatch):
    passes, row_by_row = [], OutputLayers._row_by_row
    monkeypatch.setattr(OutputLayers, "_row_by_row", lambda *a: passes.append(1) or row_by_row(*a))
    folder = baselines.train(**task, steps=0, n_envs=64, validation=24, out=tmp_path / "run")
    progress = pd.read_csv(folder / "progress.csv")
    assert set(progress["phase"]) == {"untrained", "imitation", "evolution"}
    assert progress["gap"].iloc[-1] < progress["gap"].iloc[1] - 0.02
    assert 0 < len(passes) < 10  # Our networks need the slow way only to check the quick one.


@pytest.mark.parametrize("task", [{}, {"objective": "proportional-fair", "observation": "local"}])
def test_it_also_improves_an_agent_that_places_users(tmp_path, task):
    sizes = {"n_users": 10, "n_stations": 3, "n_envs": 64, "validation": 40}
    folder = baselines.train(
        **task, **sizes, steps=0, evolution_steps=120_000, out=tmp_path / "run"
    )
    gaps = pd.read_csv(folder / "progress.csv")["gap"]
    assert gaps.iloc[-1] < 0.3 * gaps.iloc[0]
