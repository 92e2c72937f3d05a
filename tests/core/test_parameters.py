import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from inv_envs import ParameterError
from inv_envs.inputs.distribution import Distribution


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"holding_cost": -1}, "holding_cost should be greater than 0, not -1"),
        ({"holding_cost": float("nan")}, "holding_cost should be a finite number"),
        ({"lead_time": 2.5}, "lead_time should be a valid integer"),
        ({"lead_time": True}, "lead_time should be a number"),
        ({"leadtime": 2}, "Did you mean 'lead_time'"),
        ({"demand": [0.5, 0.4]}, "demand has probabilities that sum to 0.9"),
        ({"demand": [1.5, -0.5]}, "demand has a negative"),
        ({"demand": 5}, "demand must be a list of probabilities"),
        ({"demand": stats.norm(5)}, "continuous"),
        ({"demand": stats.poisson}, "lacks its arguments"),
        ({"demand": stats.randint(-2, 3)}, "no negative value"),
        ({"demand": stats.poisson(2, loc=0.5)}, "whole numbers"),
        ({"demand": stats.zipf(1.5)}, "truncate its tail"),
        ({"demand": "print(1)"}, "poisson"),
        ({"normalize": "no"}, "normalize should be True or False"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ParameterError, match=message):
            make("LostSales-v0", **parameters)


def test_numpy_values_are_taken_and_the_model_is_frozen():
    model = gym.make("LostSales-v0", lead_time=np.int64(2), demand=np.array([0.25, 0.75])).unwrapped.model
    assert (model.lead_time, model.demand.mean) == (2, 0.75)
    assert model.replace(lead_time=3) != model == model.replace()
    with pytest.raises(ValueError, match="frozen"):
        model.lead_time = 3


@pytest.mark.parametrize("frozen", [stats.poisson(3), stats.nbinom(3, 0.4), stats.geom(0.3, loc=-1)])
def test_distributions_keep_scipys_moments_quantiles_and_frequencies(frozen):
    demand = Distribution.of(frozen)
    assert (demand.mean, demand.sd) == pytest.approx((frozen.mean(), frozen.std()))
    assert demand.quantile(0.9) == frozen.ppf(0.9)
    draws = demand.sample(np.random.default_rng(0), 200_000).astype(int)
    assert np.bincount(draws)[:10] / draws.size == pytest.approx(frozen.pmf(range(10)), abs=0.004)


def test_text_and_sums_give_the_distribution_they_name():
    total = Distribution.of("poisson(mu=2)").total_over(3)
    assert total.pmf[:15] == pytest.approx(stats.poisson(6).pmf(range(15)))
    assert Distribution.poisson(2, largest=6).pmf[6] == pytest.approx(stats.poisson(2).sf(5))
