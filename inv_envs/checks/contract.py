"""What every env promises, as checks that run on any model."""

import copy
import json
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import check_env, data_equivalence

from inv_envs.checks.backward import wrong_derivative
from inv_envs.checks.kernels import try_transition
from inv_envs.checks.noise import disagreement, own_generator, shared_draw
from inv_envs.checks.subject import Subject, extreme_action, play, sample_actions, wander
from inv_envs.core.render import MODES
from inv_envs.errors import ParameterError
from inv_envs.jit.digest import draws_random_numbers
from inv_envs.registry import EPISODE_STEPS

__all__ = ["CHECKS", "Subject", "run_checks"]


CHECKS: dict[str, Callable[[Subject], None]] = {}
"""Each promise by name. A check raises `AssertionError` if its promise is broken."""


def run_checks(subject: Subject) -> None:
    """Raise `AssertionError` for the first broken promise. Those that explain others come first."""
    for name, check in CHECKS.items():
        try:
            check(subject)
        except Exception as error:
            cause = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
            promise = name.replace("_", " ")
            raise AssertionError(f"{type(subject.model).__name__} fails '{promise}': {cause}") from error


def _check(function: Callable[[Subject], None]) -> Callable[[Subject], None]:
    CHECKS[function.__name__.lstrip("_")] = function
    return function


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _raises(kind: type[Exception], text: str, action: Callable[..., Any], *given: Any, **named: Any) -> bool:
    try:
        action(*given, **named)
    except kind as error:
        return text in str(error)
    return False


@_check
def _start_and_draw_give_one_row_per_env(subject: Subject) -> None:
    model, rng = subject.model, np.random.default_rng(0)
    wanted = 3, len(subject.dynamics.observed) + subject.dynamics.hidden
    _require((shape := np.shape(model.start(rng, 3))) == wanted, f"start gave shape {shape}, not {wanted}.")
    shape = np.shape(model.draw(rng, 2, 3))
    _require(len(shape) == 3 and shape[:2] == (2, 3), f"draw gave shape {shape}, not (steps, envs, draws).")


@_check
def _all_randomness_is_the_noise(subject: Subject) -> None:
    _require(not (difference := disagreement(subject.model)), str(difference))
    _require(not draws_random_numbers(subject.dynamics.transition), "the transition draws random numbers.")


@_check
def _each_env_has_its_own_randomness(subject: Subject) -> None:
    _require(not (fault := shared_draw(subject.model) or own_generator(subject.model)), str(fault))


@_check
def _the_transition_compiles_and_stays_within_its_arrays(subject: Subject) -> None:
    try_transition(subject.model)


@_check
def _variables_are_as_declared_and_info_is_filled(subject: Subject) -> None:
    dynamics = subject.dynamics
    _require({"demand", "sales"} <= set(dynamics.facts), 'the facts must include "demand" and "sales".')
    for batch, info in wander(subject):
        values, box = batch.observed, batch.interface
        # As far as float32 observations tell.
        low, high, seen = (np.float32(each) for each in (box.low, box.high, values))
        wrong = ~((seen >= low) & (seen <= high)) | (box.integer & (values != np.rint(values)))
        for env, column in np.argwhere(wrong)[:1]:
            variable = dynamics.observed[column]
            raise AssertionError(
                f"{variable.name} reached {values[env, column]:.10g}, but its bounds declare "
                f"{'a whole' if variable.integer else 'a'} number from {variable.low:g} to {variable.high:g}."
            )
        if info is not None and not (written := np.isfinite(info).all(axis=1)).all():
            raise AssertionError(
                f"info's {dynamics.info_names[written.argmin()]} is unwritten or not finite."
            )


@_check
def _every_state_has_a_legal_action(subject: Subject) -> None:
    model, dynamics = subject.model, subject.dynamics
    if dynamics.decisions[0].continuous:
        return
    sizes = [int(each.largest) + 1 for each in dynamics.decisions]
    for batch, _ in wander(subject, 40):
        running = batch.observed[batch.elapsed() != dynamics.horizon]
        legal = np.ones((len(running), sum(sizes)), bool)
        for method in ("action_masks", "candidate_actions") if len(running) else ():
            masks = np.asarray(getattr(model, method)(running.copy()), bool)
            _require(masks.shape == legal.shape, f"{method} gave shape {masks.shape}, not {legal.shape}.")
            legal &= masks
            some = np.logical_or.reduceat(legal, np.cumsum([0, *sizes[:-1]]), axis=1).all(axis=1)
            _require(some.all(), f"{method} allows no action in the state {running[some.argmin()].tolist()}.")


@_check
def _a_seed_fixes_the_episode(subject: Subject) -> None:
    env = subject.make()
    actions = sample_actions(env, 300)
    first, second = ((env.reset(seed=3)[0], play(env, actions)) for _ in range(2))
    _require(
        data_equivalence(first, second, exact=True),
        "two runs with the same seed differ. Take all randomness from `rng` and `noise`, and keep all "
        "memory in `state`.",
    )


@_check
def _envs_of_a_batch_do_not_touch_each_other(subject: Subject) -> None:
    first, second = subject.make_vec(3), subject.make_vec(3)
    first.reset(seed=1), second.reset(seed=1)
    for mine, other in zip(sample_actions(first, 40, 0), sample_actions(first, 40, 1), strict=True):
        other[1] = mine[1]
        one, two = first.step(mine), second.step(other)
        same = np.array_equal(one[0][1], two[0][1]) and one[1][1] == two[1][1]
        _require(same, "one env's step depends on the actions of the others.")


@_check
def _the_vector_env_repeats_the_single_env(subject: Subject) -> None:
    env, vector = subject.make(), subject.make_vec(1)
    _require(np.array_equal(env.reset(seed=5)[0], vector.reset(seed=5)[0][0]), "their resets differ.")
    for action in sample_actions(env, 600):
        one, many = env.step(action), vector.step(np.array([action]))
        same = np.array_equal(one[0], many[0][0]) and one[1:4] == tuple(part[0] for part in many[1:4])
        _require(same and one[4] == {name: many[4][name][0] for name in one[4]}, "their steps differ.")
        if one[2] or one[3]:
            same = np.array_equal(env.reset()[0], vector.step(np.array([action]))[0][0])
            _require(same, "their later episodes start differently.")


@_check
def _randomness_does_not_depend_on_the_actions(subject: Subject) -> None:
    states = []
    for largest in (False, True):
        env = subject.make()
        env.reset(seed=2)
        play(env, [extreme_action(env.action_space, largest)] * 300)
        states.append(env.unwrapped.np_random.bit_generator.state)
    _require(states[0] == states[1], "the random numbers that are drawn depend on the actions.")


@_check
def _observations_stay_in_their_box_under_any_actions(subject: Subject) -> None:
    for normalize in (True, False):
        envs = subject.make_vec(16, normalize=normalize)
        space, box = envs.single_action_space, envs.observation_space
        _require(np.isfinite([box.low, box.high]).all(), "a variable's bounds are not finite.")
        _require(box.contains(envs.reset(seed=0)[0]), "the first observation is outside the bounds.")
        for actions in sample_actions(envs, 20) * 15:
            actions[0], actions[1] = extreme_action(space, False), extreme_action(space, True)
            seen, reward, *_ = envs.step(actions)
            _require(box.contains(seen), "an observation is outside the bounds.")
            _require(np.isfinite(reward).all(), "a reward is not finite.")


@_check
def _scaling_changes_nothing_but_the_units(subject: Subject) -> None:
    scaled, plain, dynamics = subject.make(), subject.make(normalize=False), subject.dynamics
    scaled.reset(seed=7), plain.reset(seed=7)
    actions = sample_actions(plain, 100)
    for one, two in zip(play(scaled, actions), play(plain, actions), strict=True):
        info, rewards = two[4], (one[1] * scaled.unwrapped.reward_scale, two[1])
        money = sum(info[name] for name in dynamics.revenues) - sum(info[name] for name in dynamics.costs)
        _require(one[4] == info and np.allclose(rewards, money, 1e-13, 1e-8), "the money differs.")
        error = np.abs(scaled.unwrapped.batch.interface.decode(one[0]) - two[0])
        _require(
            (error <= np.maximum(1e-5 * np.abs(two[0]), 1e-4)).all(),
            "a normalized observation loses precision in float32; choose `center` and `spread` to match "
            "its range.",
        )


@_check
def _observations_are_named_and_fresh(subject: Subject) -> None:
    env = subject.make()
    seen = [env.reset(seed=0)[0], *(step[0] for step in play(env, sample_actions(env, 2)))]
    _require(len(set(env.unwrapped.observation_names)) == seen[0].size, "two variables share a name.")
    _require(not any(map(np.shares_memory, seen, seen[1:])), "a step overwrites the last observation.")


@_check
def _continuing_models_are_truncated_and_finite_ones_terminate(subject: Subject) -> None:
    env, horizon = subject.make(), subject.dynamics.horizon
    env.reset(seed=0)
    ends = [step[2:4] for step in play(env, sample_actions(env, horizon or EPISODE_STEPS))]
    wanted = [(False, False)] * (len(ends) - 1) + [(horizon is not None, horizon is None)]
    _require(ends == wanted, f"an episode does not end in that way after exactly {len(ends)} steps.")


@_check
def _the_clock_tells_the_time(subject: Subject) -> None:
    horizon, clock = subject.dynamics.horizon, subject.dynamics.clock
    if horizon is None or clock is None:
        return
    env, envs = subject.make(), subject.make_vec(1)
    actions = sample_actions(env, horizon)
    env.reset(seed=0)
    for step, action in enumerate(actions, 1):
        env.step(action)
        _require(
            env.unwrapped.batch.elapsed()[0] == step, f"{clock} must rise in equal steps from low to high."
        )
        if step == 1:
            options = {"state": env.unwrapped.batch.observed[0].copy()}
    if horizon > 1:
        env.reset(options=options), envs.reset(options=options)
        ends = [(env.step(action)[2], envs.step(np.array([action]))[2][0]) for action in actions[1:]]
        wanted = [(False, False)] * (horizon - 2) + [(True, True)]
        _require(ends == wanted, "an episode from a given state does not end at the horizon.")


@_check
def _a_copy_carries_on_like_the_original(subject: Subject) -> None:
    import cloudpickle

    def through_pickle(env: Any) -> Any:
        try:
            pickle.dumps(type(subject.model))
        except (AttributeError, pickle.PicklingError):  # As for a class that is defined inside a test.
            return pickle.loads(cloudpickle.dumps(env))
        return pickle.loads(pickle.dumps(env))

    for clone in (copy.deepcopy, through_pickle):
        env, envs = subject.make(), subject.make_vec(2)
        env.reset(seed=0), envs.reset(seed=0)
        actions, batches = sample_actions(env, 300), sample_actions(envs, 10)
        play(env, actions[:1]), envs.step(batches[0])
        twin, twins = clone(env), clone(envs)
        same = data_equivalence(play(twin, actions), play(env, actions), exact=True)
        same &= all(data_equivalence(twins.step(batch), envs.step(batch), exact=True) for batch in batches)
        _require(same, "the copy's trajectory differs from the original's.")


@_check
def _reset_starts_from_a_given_state(subject: Subject) -> None:
    env = subject.make(normalize=False)
    env.reset(seed=0)
    play(env, sample_actions(env, 1))
    names = env.unwrapped.observation_names
    state = dict(zip(names, env.unwrapped.batch.observed[0].tolist(), strict=True))
    seen = env.reset(seed=1, options={"state": state})[0]
    _require(np.allclose(seen, list(state.values()), 1e-6, 1e-12), f"{state} became {seen.tolist()}.")
    beyond = {"state": {names[0]: 2 * abs(subject.dynamics.observed[0].high) + 1}}
    _require(_raises(ParameterError, names[0], env.reset, options=beyond), f"{beyond} is accepted.")


@_check
def _an_action_outside_the_space_raises(subject: Subject) -> None:
    env, envs = subject.make().unwrapped, subject.make_vec(2)
    env.reset(seed=0), envs.reset(seed=0)
    top, bottom = (extreme_action(env.action_space, largest) for largest in (True, False))
    for action in (top + 1, bottom - 1, top + 0.5, top * np.nan):
        for step, given in ((env.step, action), (envs.step, np.array([top, action]))):
            _require(_raises(ValueError, "outside the action space", step, given), f"{action} is accepted.")


@_check
def _its_backward_kernel_matches_finite_differences(subject: Subject) -> None:
    fault = wrong_derivative(subject.model)
    _require(fault is None, str(fault))


@_check
def _parameters_survive_json(subject: Subject) -> None:
    parameters = subject.model.parameters()
    again = type(subject.model)(**json.loads(json.dumps(parameters, allow_nan=False))).parameters()
    _require(
        again == parameters, "the parameters change when saved and loaded, so a stored run would not reload."
    )


@_check
def _both_render_modes_follow_the_episode(subject: Subject) -> None:
    for mode in MODES:
        env = subject.make(render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        env.step(sample_actions(env, 1)[0])
        _require(
            not np.array_equal(before, env.render()), f"the {mode} rendering does not change after a step."
        )


@_check
def _gymnasium_accepts_it(subject: Subject) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(subject.make().unwrapped)
