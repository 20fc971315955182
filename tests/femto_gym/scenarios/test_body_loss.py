import pytest

from femto_gym import InputError, Task
from femto_gym.scenarios import Dynamics


def test_a_body_loss_weakens_every_link_and_needs_no_further_code(cli, tmp_path):
    plain, lossy = (Task("mobile", dynamics=Dynamics(body_loss_db=x)) for x in (0, 3))
    envs = plain.make(), lossy.make()
    for env in envs:
        env.reset(seed=0)
    assert envs[1].instance.rx_power_dbm == pytest.approx(envs[0].instance.rx_power_dbm - 3)
    lossy.save(tmp_path / "task.json")
    assert Task.load(tmp_path / "task.json") == lossy != plain
    with pytest.raises(InputError, match="body_loss_db must be"):
        Dynamics(body_loss_db=-1)
    words = "compare --mobile --n-frames 2 --n-instances 1 -m selfish --body-loss-db 0,3"
    assert cli(*words.split())[0] == 0
