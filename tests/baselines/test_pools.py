"""Scoring and training on a pool."""

import gymnasium as gym
import numpy as np
import pytest

from inv_envs import InstancePool, ParameterError
from inv_envs.baselines import (
    evaluate,
    evaluate_pool,
    learner,
    load_run,
    lost_sales_pool,
    make_sb3_env,
    train,
)

BRIEF = {"episodes": 64, "steps": 30, "warmup": 10}
TEST = [{"lead_time": 1, "lost_sale_cost": 9}, {"lead_time": 2, "demand": "poisson(2)"}]


def pool_of(test=TEST, **options):
    return InstancePool("LostSales-v0", [{"lead_time": 1}, {"lead_time": 2}], test, "demand", **options)


def base_stock(stock_and_orders, mean):
    return np.clip(3 * mean - stock_and_orders.sum(axis=-1), 0, 8).round().astype(int)


def test_each_instance_gets_the_score_of_the_same_rule_on_the_plain_env():
    pool = pool_of(normalize=False)
    result = evaluate_pool(lambda seen: base_stock(seen[:, :2], seen[:, 2]), pool, batched=True, **BRIEF)
    for score, instance, mean in zip(result.scores, TEST, (5, 2), strict=True):
        env = gym.make("LostSales-v0", **instance, normalize=False)
        plain = evaluate(lambda seen, mean=mean: base_stock(seen, mean), env, batched=True, **BRIEF)
        assert (score.gap, score.reference_value) == pytest.approx((plain.gap, plain.reference_value))
    gaps = [score.gap for score in result.scores]
    assert (result.gap, result.worst_gap) == pytest.approx((np.mean(gaps), max(gaps))) and gaps[0] != gaps[1]
    assert "lead_time=2, demand=poisson(2)" in str(result) and not result.notes
    single = evaluate(lambda seen: base_stock(seen[:2], seen[2]), pool.make(TEST[0]), **BRIEF)
    assert single.gap == pytest.approx(gaps[0], abs=2 * np.ptp(single.gap_interval))


def test_a_test_instance_that_was_trained_on_is_noted():
    result = evaluate_pool("optimal", pool_of([{"lead_time": 1, "lost_sale_cost": 4}, *TEST]), **BRIEF)
    assert result.gap == 0 and result.notes == ("1 of the 3 test instances are training instances too.",)
    with pytest.raises(ParameterError, match="no test instances"):
        evaluate_pool("optimal", pool_of([]))


def test_the_shipped_pool_surrounds_zipkin_without_containing_it():
    pool = lost_sales_pool(32)
    train, test = (
        np.array([(m.lead_time, m.lost_sale_cost, m.demand.mean, m.demand.sd**2 / m.demand.mean) for m in ms])
        for ms in (pool.train_models, pool.test_models)
    )
    assert (train.min(axis=0) <= test.min(axis=0)).all() and (train.max(axis=0) >= test.max(axis=0)).all()
    assert len(test) == 32 and not any(model in pool.train_models for model in pool.test_models)


def test_a_users_learner_trains_on_the_training_instances_alone(brief_scores, tmp_path):
    met = set()

    @learner
    def order_four(task):
        envs = task.make_vec(4)
        envs.reset(seed=task.seed)
        task.make().reset()
        while task.progress < 1:
            met.update(envs.step([4] * 4)[0][:, 2].round().tolist())
        return lambda observation: 4

    pool = pool_of(normalize=False)
    run = train(pool, order_four, steps=40, curve_points=1, out=tmp_path)
    assert met == {5} and run.steps == 40 and 0 < run.curve[-1]["gap"] < 1
    assert run.score["gap"] == evaluate_pool(run, pool).gap > 1  # Twice the demand of the second instance.
    assert load_run(tmp_path, trust=True).source.pool == pool
    with pytest.raises(ParameterError, match="simulator"):
        train(pool, "fitted-pi", steps=40)


def test_a_built_in_learner_trains_on_a_pool_and_loads_again(brief_scores, tmp_path):
    pool, settings = pool_of(TEST[:1]), {"envs": 4, "n_steps": 4, "batch_size": 16}
    run = train(pool, "maskable-ppo", steps=16, settings=settings, curve_points=0, out=tmp_path)
    assert evaluate_pool(load_run(tmp_path), pool).gap == run.score["gap"] > 0


def test_sb3_trains_on_a_pool_directly(brief_scores):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    pool = pool_of(TEST[:1])
    model = PPO("MlpPolicy", VecNormalize(make_sb3_env(pool, 32)), n_steps=4, n_epochs=1).learn(128)
    (score,) = evaluate_pool(model, pool).scores
    assert score.gap > 0 and "VecNormalize" in score.notes[0]
    with pytest.raises(ParameterError, match="evaluate_pool"):
        evaluate(model, model.get_env())
