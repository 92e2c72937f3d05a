import numpy as np
import pytest
from scipy import optimize, stats

from inv_envs.formulas import economic_order_quantity, poisson_cutoff, poisson_quantile

MEANS = np.append(0, np.geomspace(1e-4, 1e5, 200))


def test_the_poisson_cutoff_leaves_out_what_it_says():
    assert stats.poisson.sf([poisson_cutoff(mean) - 1 for mean in MEANS], MEANS).max() < 1e-15


@pytest.mark.parametrize("ratio", [0.01, 0.5, 0.9, 1 - 1e-9])
def test_poisson_quantiles_are_scipys(ratio):
    assert np.array_equal(poisson_quantile(MEANS, ratio), stats.poisson.ppf(ratio, MEANS))


def test_a_ratio_of_one_is_met():
    assert (stats.poisson.cdf(poisson_quantile(MEANS, 1.0), MEANS) == 1).all()


def test_the_economic_order_quantity_minimises_the_cost_rate():
    best = optimize.minimize_scalar(lambda lot: 64 * 5 / lot + 0.3 * lot / 2, bounds=(1, 1000))
    assert economic_order_quantity(64, 5, 0.3) == pytest.approx(best.x, abs=1e-3)
