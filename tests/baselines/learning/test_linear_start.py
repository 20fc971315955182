import pytest

import baselines
from femto_gym import InputError
from femto_gym.traffic import Traffic

BRIEF = {"start": "linear", "steps": 64, "n_envs": 8, "validation": 2}


@pytest.mark.parametrize("power_db", [(0,), (0, -10)])
def test_a_run_begins_as_linear_and_counts_its_steps(tmp_path, power_db):
    traffic = Traffic(n_arrivals=60, power_db=power_db)
    run = baselines.train(traffic=traffic, **BRIEF, learning_rate=1e-30, out=tmp_path / "run")
    table = baselines.compare(["linear", {"run": run}], traffic=traffic, n_instances=4)
    assert table["value"]["run"] == table["value"]["linear"]
    assert table["training_steps"]["run"] == table["training_steps"]["linear"] + 400


@pytest.mark.parametrize(
    "other",
    [{}, {"traffic": Traffic(), "observation": "full"}, {"traffic": Traffic(), "policy": "mlp"}],
)
def test_another_network_or_environment_is_refused(tmp_path, other):
    with pytest.raises(InputError, match="start"):
        baselines.train(**other, **BRIEF, out=tmp_path / "run")
