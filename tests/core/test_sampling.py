import numpy as np
import pytest

from inv_envs.inputs.matrices import cumulative
from inv_envs.inputs.sampling import guide_table, guided_pick, side_by_side


@pytest.mark.parametrize("rows", [3, 5000])
def test_a_guided_draw_is_the_inverse_of_the_distribution_function(rows):
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 3, (rows, 40)) * 1.0
    weights[0] = np.arange(40) < 32  # Its steps lie exactly on the guide's.
    cdfs = cumulative(weights)
    guides = guide_table(cdfs)
    for row in (0, 1, rows - 1):
        edges = cdfs[row][cdfs[row] < 1]
        for uniform in [0.0, 1 - 2**-53, *edges, *np.nextafter(edges, 0), *rng.random(100)]:
            assert guided_pick(cdfs, guides, row, uniform) == np.searchsorted(
                cdfs[row], uniform, side="right"
            )


@pytest.mark.parametrize("columns", [(1, 1), (3, 1), (1, 4), (2, 2), (2, 0)])
@pytest.mark.parametrize("block", [(5, 7), (1, 1), (0, 3)])
def test_draws_side_by_side_are_numpys(block, columns):
    left, right = (np.random.default_rng(seed).random((*block, each)) for seed, each in enumerate(columns))
    assert np.array_equal(side_by_side(left, right), np.concatenate([left, right], axis=2))
