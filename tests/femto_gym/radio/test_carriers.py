import json
import zipfile

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
from femto_gym import InputError, Instance
from femto_gym.files import load_instance, save_instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, from_sites


def test_only_equal_labels_interfere():
    power = np.random.default_rng(0).uniform(-110, -60, (3, 5, 4))
    carrier, milliwatts = [1300, "n78", 1300.0, "1300", "n78"], 10 ** (power / 10)
    others = np.array([[a == b for b in carrier] for a in carrier]) & ~np.eye(5, dtype=bool)
    expected = milliwatts / (others @ milliwatts + 10**-10.4)
    np.testing.assert_allclose(Radio().sinr(power, carrier), expected)
    np.testing.assert_allclose(
        Radio().service_time(power, carrier=carrier), 8e-4 / np.log2(1 + expected)
    )
    np.testing.assert_array_equal(Radio().sinr(power, [7] * 5), Radio().sinr(power))


@pytest.mark.parametrize(
    ("carrier", "message"),
    [([1], "each of 2 stations"), ("ab", "each of 2"), ([1, np.nan], r"carrier\[1\]")],
)
def test_bad_labels_are_refused(carrier, message):
    with pytest.raises(InputError, match=message):
        Instance(np.ones((2, 3)), carrier=carrier)


def stored_format(path):
    return json.loads(np.load(path)["femto_gym"].tobytes())["format"]


@pytest.mark.parametrize("carrier", [np.array([1300, 6300]), np.array(["=a", "ü"]), [2.5, "x"]])
def test_carriers_and_sectors_save_and_load(carrier, tmp_path):
    details = {"carrier": carrier, "azimuth_deg": [120, np.nan], "wrap_xy": [[5, 0], [-5, 0]]}
    instance = Instance(np.ones((2, 3)), **details)
    save_instance(instance, tmp_path / "i.npz")
    loaded = load_instance(tmp_path / "i.npz")
    assert loaded == instance != Instance(np.ones((2, 3)), **details | {"carrier": [0, 0]})
    assert (loaded.carrier, loaded.azimuth_deg) == (tuple(carrier), (120, None))
    assert loaded.select_users(np.array([1])).carrier == loaded.carrier
    assert stored_format(tmp_path / "i.npz") == 4


def test_an_instance_opens_with_the_stray_member_of_numpy_2_0(tmp_path):
    instance, path = Instance(np.ones((2, 3))), tmp_path / "i.npz"
    save_instance(instance, path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, np.array(False))
    assert load_instance(path) == instance


def test_a_repair_keeps_the_carriers_apart():
    power, carrier = np.array([[-74.0], [-50.0], [-90.0]]), ["a", "a", "b"]
    before = Instance(
        Radio().service_time(power, carrier=carrier), rx_power_dbm=power, carrier=carrier
    )
    mended = baselines.repair(baselines.solve(before, "selfish"), 1, "selfish", radio=Radio())
    assert mended.value == pytest.approx(8e-4 / np.log2(1 + 1000))


def test_the_environments_keep_the_carriers_apart():
    sites = from_sites(
        pd.DataFrame({"x": [0, 50], "y": [0, 50], "earfcn": [1300, 6300]}), n_users=3
    )
    dynamics = Dynamics(n_frames=2, failure_probability=0, idle_probability=0)
    for env in (
        gym.make("femto_gym/Association-v0", scenario=sites),
        gym.make("femto_gym/MobileAssociation-v0", scenario=sites, dynamics=dynamics),
    ):
        env.reset(seed=0)
        instance = env.unwrapped.instance
        snr = 10 ** ((instance.rx_power_dbm + 174 - 9) / 10) / 20e6
        np.testing.assert_allclose(instance.service_time, 4e-4 / np.log2(1 + snr))
