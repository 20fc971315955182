"""The forms of the rate law, and of the sum of interference, agree with their formulas."""

import numpy as np
import pytest

from femto_gym import InputError
from femto_gym.compiled.jit import kernel
from femto_gym.compiled.lanes import load, store
from femto_gym.radio import Radio, RateTable
from femto_gym.radio.interference import interference
from femto_gym.radio.rates import Shannon, efficiency, lane_efficiencies, write_efficiencies


@kernel
def in_kernels(law, sinr, single, lanes):
    for link in range(len(sinr)):
        single[link] = efficiency(law, sinr[link])
    store(lanes, (0,), lane_efficiencies(law, load(lanes, (0,))))


@kernel
def sums(power, own, band, activity):
    return interference(power, range(len(power)), own, band, activity, 1.0)


@pytest.mark.parametrize(("share", "cap"), [(1.0, None), (1.0, 7.4), (0.6, 4.4), (1.0, 1e6)])
def test_every_form_of_the_law_gives_a_capped_share_of_shannons_bound(share, cap):
    bound = np.array([0, 0.001, 0.5, 1, 7.3, 7.35, 7.5, 30])
    sinr, law = 2**bound - 1, Shannon(share, cap).law
    whole, single, lanes = sinr.copy(), np.empty(8), sinr.astype(np.float32)
    write_efficiencies(law, whole)
    in_kernels(law, sinr, single, lanes)
    expected = np.minimum(share * bound, cap or np.inf)
    np.testing.assert_allclose([whole, single], [expected, expected], rtol=1e-12)
    np.testing.assert_allclose(lanes, expected, atol=1e-5)


def test_every_form_of_a_table_gives_the_step_that_the_sinr_reaches():
    table = RateTable([-5, 0, 0.01, 0.02, 20], [0.2, 0.7, 0.8, 0.9, 4])
    sinr = np.array([0, 0.1, 0.999, 1, 1.003, 1.005, 100, 1e35])
    expected = [0, 0.2 * 10**-0.5, 0.2, 0.7, 0.8, 0.9, 4, 4]
    single, lanes = np.empty(8), sinr.astype(np.float32)
    in_kernels(table.law, sinr, single, lanes)
    np.testing.assert_allclose([table(sinr), single], [expected] * 2, rtol=1e-9)
    # Lanes take only one of the steps that lie so close together.
    np.testing.assert_allclose(lanes[[0, 1, 2, 3, 6, 7]], np.delete(expected, [4, 5]), rtol=1e-6)
    assert table(1 - 1e-9) == 0.2


@pytest.mark.parametrize(("qam", "last_db", "highest"), [(64, 24.1, 5.5547), (256, 29.7, 7.4063)])
def test_the_cqi_tables(qam, last_db, highest):
    table = RateTable.cqi(qam=qam)
    assert table.efficiency[::14] == (0.1523, highest) and Radio(rate=f"cqi-{qam}").rate == table
    assert table.sinr_db[::14] == pytest.approx([-2.1, last_db], abs=0.05)


@pytest.mark.parametrize(
    "function",
    [
        lambda sinr: 0.7 * np.log2(1 + sinr / 2),
        lambda sinr: np.clip(np.log2(sinr), 1e-3, 4.4),
        lambda sinr: np.interp(10 * np.log10(sinr), [-5, 3.3, 3.4, 20], [0.1, 1, 3, 6]),
        lambda sinr: 1e-4 + 5 / (1 + (sinr / 7) ** -9),
    ],
)
def test_a_function_is_tabulated_to_a_thousandth(function):
    sinr = np.geomspace(1e-10, 1e16, 300_001)
    np.testing.assert_allclose(Radio(rate=function).rate(sinr), function(sinr), rtol=1e-3)
    sinr = np.geomspace(1e-3, 1e4, 8)
    in_kernels(Radio(rate=function).rate.law, sinr, np.empty(8), lanes := sinr.astype(np.float32))
    np.testing.assert_allclose(lanes, function(sinr), rtol=1e-2)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda: RateTable([0, -5], [1, 2]), "sinr_db must be sorted, and rise, but -5 follows 0"),
        (lambda: RateTable([0, 5], [2, 1]), "efficiency must never fall, but 1 follows 2"),
        (lambda: RateTable([0, 5], [1]), "2 values of sinr_db and 1 of efficiency"),
        (lambda: RateTable([0, 5], [0, 1]), "efficiency must be .* above 0"),
        (lambda: RateTable([0, np.nan], [1, 2]), "sinr_db must be .* finite"),
        (lambda: RateTable.cqi(16), "qam must be 64 or 256"),
        (lambda: "cqi", "unknown rate 'cqi'"),
        (lambda: lambda sinr: np.sqrt(sinr - 1), "rate function .* gives NaN"),
        (lambda: lambda sinr: sinr * (sinr > 1), "gives 0 at .* min_sinr_db"),
        (lambda: lambda sinr: sinr[:3], r"of shape \(3,\)"),
        (lambda: lambda sinr: sinr / (1 + sinr**2), "falls at an SINR of 0"),
        (lambda: lambda sinr: 1 + (sinr > 2), "jumps at an SINR of 3.01 dB.*RateTable"),
        (lambda: lambda sinr: min(sinr, 1), "rate function .* raised ValueError"),
    ],
)
def test_a_bad_law_is_refused_by_its_fault(rate, message):
    with pytest.raises(InputError, match=message):
        Radio(rate=rate())


def test_only_the_other_stations_of_a_band_interfere():
    power, band = np.array([2.0, 4.0, 8.0, 16.0]), np.array([0, 1, 0, 0])
    assert sums(power, 2, band, np.array([0.5, 1, 1, 0])) == (1 + 2 + 16, 1 + 1)
    dbm = Radio().noise_dbm + 10 * np.log10(power[:, None])
    assert Radio().sinr(dbm, band)[:, 0] == pytest.approx([2 / 25, 4 / 1, 8 / 19, 16 / 11])
