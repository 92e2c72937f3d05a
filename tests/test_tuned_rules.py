"""Each tuned rule is at least as good as the rule that it tunes, by a measure that its tuning never saw."""

import numpy as np
import pytest

from inv_envs.agents import make_agent
from inv_envs.agents.core.simulation import Estimate, simulate
from inv_envs.agents.poisson.evaluation import schedule_cost
from inv_envs.baselines.training.pathwise.algorithm import Descent
from inv_envs.baselines.training.pathwise.settings import PathwiseSettings
from tests.test_hard import model_of


@pytest.mark.parametrize(
    ("env_id", "tuned", "plain"),
    [
        pytest.param(
            "RandomYieldTracking-v0", "tuned-inflation", "dynamic-threshold", marks=pytest.mark.slow
        ),
        pytest.param("RandomYieldContinuous-v0", "tuned-inflation", "opt", marks=pytest.mark.slow),
        pytest.param("CensoredSubstitution-v0", "tuned-myopic", "myopic", marks=pytest.mark.slow),
        pytest.param("CensoredDemand-v0", "tuned-myopic", "myopic", marks=pytest.mark.slow),
        ("PoissonMultiEchelon-v0", "tuned-balance", "balance"),
        ("SupplierFailure-v0", "tuned-sourcing", "dual-source"),
    ],
)
def test_tuning_gains_on_the_hard_instance(env_id, tuned, plain):
    model = model_of(env_id)
    size = {"envs": 2048} if model.dynamics.horizon else {"envs": 256, "steps": 500}
    ours, theirs = (
        simulate(model, make_agent(name, model).policy, seed=3, **size) for name in (tuned, plain)
    )
    gain = Estimate.of(ours - theirs)
    assert gain.mean > gain.error


def test_the_tuned_look_ahead_beats_half_a_lead_time_and_a_unit_more_or_less():
    model = model_of("PoissonSingleStage-v0")
    levels = make_agent("tuned-look-ahead", model).levels
    others = [make_agent("half-lead-time", model).levels, levels - 1, levels + 1]
    assert schedule_cost(model, levels) < min(schedule_cost(model, each) for each in others)


def test_pathwise_can_start_without_a_rule():
    model = model_of("SupplyNetwork-v0")
    plain, bare = (Descent(model, PathwiseSettings(linear_start=each), 0).policy for each in (True, False))
    assert all(np.any(head.linear) for head in plain.heads)
    assert not any(np.any(head.linear) for head in bare.heads)
