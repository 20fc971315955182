"""Intervals and paired figures, against simulations and algebra."""

import numpy as np
import pytest
from scipy.stats import gmean

import baselines
from baselines.evaluation.statistics.distributions import SHARES, histogram, quantiles
from baselines.evaluation.statistics.intervals import interval
from femto_gym.traffic import Traffic


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
@pytest.mark.parametrize("luck", [0.0, 0.1, 1.0])  # of training, against that of a problem
@pytest.mark.parametrize("paired", [False, True])
def test_95_percent_intervals_cover_the_true_mean(seeds, luck, paired):
    rng, found = np.random.default_rng(seeds), []
    for _ in range(2000):
        problems = rng.normal(size=100)
        own, other = (
            problems + rng.normal(0, luck, (seeds, 1)) + rng.normal(0, 0.5, (seeds, 100))
            for _ in range(2)
        )
        found.append(interval(own, other if paired else None))
    low, high = np.transpose(found)
    assert np.mean((low <= 0) & (high >= 0)) >= 0.93
    if luck == 1 and seeds == 10 and not paired:  # And they are not merely wide.
        assert np.mean(high - low) == pytest.approx(2 * 2.26 / seeds**0.5, rel=0.1)


def test_pairs_are_in_the_unit_of_the_headline(tmp_path):
    request = {"traffic": Traffic(n_arrivals=100), "n_instances": 8, "out": tmp_path}
    table = baselines.compare(["marginal", "linear"], **request)
    rows = baselines.compare(["marginal", "linear"], per_instance=True, **request)
    values = rows.pivot(index="instance", columns="method", values="value")
    expected = gmean(values["linear"] / values["marginal"]) - 1
    assert table.loc["linear", "gap_difference"] == pytest.approx(expected)
    assert f"| {100 * expected:+.2f} |" in (tmp_path / "table.md").read_text()


def test_pooled_histograms_give_the_quantiles_of_all_values():
    parts = [np.random.default_rng(seed).lognormal(seed, 1, 20_000) for seed in range(3)]
    found = quantiles([histogram(each) for each in parts])
    np.testing.assert_allclose(found, np.quantile(np.concatenate(parts), SHARES), rtol=0.02)
