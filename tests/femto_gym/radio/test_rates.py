"""The forms of the rate law, and of the sum of interference, agree with their formulas."""

import numpy as np
import pytest

from femto_gym.compiled.jit import kernel
from femto_gym.compiled.lanes import load, store
from femto_gym.radio import Radio
from femto_gym.radio.interference import interference
from femto_gym.radio.rates import efficiency, lane_efficiencies, shannon, write_efficiencies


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
    sinr, law = 2**bound - 1, shannon(share, cap)
    whole, single, lanes = sinr.copy(), np.empty(8), sinr.astype(np.float32)
    write_efficiencies(law, whole)
    in_kernels(law, sinr, single, lanes)
    expected = np.minimum(share * bound, cap or np.inf)
    np.testing.assert_allclose([whole, single], [expected, expected], rtol=1e-12)
    np.testing.assert_allclose(lanes, expected, atol=1e-5)


def test_only_the_other_stations_of_a_band_interfere():
    power, band = np.array([2.0, 4.0, 8.0, 16.0]), np.array([0, 1, 0, 0])
    assert sums(power, 2, band, np.array([0.5, 1, 1, 0])) == (1 + 2 + 16, 1 + 1)
    dbm = Radio().noise_dbm + 10 * np.log10(power[:, None])
    assert Radio().sinr(dbm, band)[:, 0] == pytest.approx([2 / 25, 4 / 1, 8 / 19, 16 / 11])
