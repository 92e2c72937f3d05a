"""Running a model's own transition on every outcome of its noise.

The model's kernel is called from Python, on blocks that fit the processor's cache. So nothing of the solver
is compiled anew for a model, and a transition in plain NumPy works too.
"""

import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from inv_envs.agents.tabular.numbering import Numbering
from inv_envs.arrays import Array, Bools, Floats, Ints
from inv_envs.core.model import Model
from inv_envs.errors import UnsolvableError
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

HIDDEN_TIME = (
    "it has a horizon, but the same state occurs in different periods, so time is hidden. "
    "Count the periods in an observed variable, and name it in Dynamics(clock=...)."
)
_BLOCK_ENTRIES = 2**19
"""The size of a block's arrays together. Smaller blocks leave threads waiting for Python's global lock."""
_RECHECK_EVERY, _RECHECK_ROWS = 8, 4096
"""The first rows of some blocks run again, to show that the transition is a function of its inputs."""


class TooManyPairsError(Exception):
    """Some states have more state-action `pairs` than `Transitions.most_pairs`."""

    def __init__(self, pairs: int) -> None:
        self.pairs = pairs


class OutsideWindowError(Exception):
    """These `points` are within the variables' bounds, but outside the smaller box used to encode states."""

    def __init__(self, points: Floats) -> None:
        self.points = points


def unsolvable(model: Model, cause: str) -> UnsolvableError:
    """The error for a model that the general solver cannot handle."""
    return UnsolvableError(f"{type(model).__name__} cannot be solved exactly: {cause}")


def choices(model: Model, states: Floats, candidates: bool = True) -> Bools:
    """The legal actions of `states[row, variable]`, narrowed to the candidates, as `[row, value]`."""
    sizes = [int(each.largest) + 1 for each in model.dynamics.decisions]
    edges = np.cumsum([0, *sizes[:-1]])

    def read(method: str) -> Bools:
        masks = np.asarray(getattr(model, method)(states.copy()), bool)
        if masks.shape != (len(states), sum(sizes)):
            raise unsolvable(
                model,
                f"{method} gave shape {masks.shape}, not {(len(states), sum(sizes))}: "
                "one row per env, with the masks of all decisions concatenated.",
            )
        return masks

    legal = read("action_masks")
    if not (some := np.logical_or.reduceat(legal, edges, axis=1).all(axis=1)).all():
        where = _named(model.dynamics.observation_names, states[some.argmin()])
        raise unsolvable(model, f"action_masks leaves no legal action in the state {where}.")
    if candidates and has_candidates(model):
        narrow = legal & read("candidate_actions")
        # A decision without a legal candidate keeps all its legal values, which loses nothing.
        legal = np.where(np.repeat(np.logical_or.reduceat(narrow, edges, axis=1), sizes, 1), narrow, legal)
    return np.require(legal, requirements=["C", "W"])


def has_candidates(model: Model) -> bool:
    """Whether a model overrides `candidate_actions`."""
    return type(model).candidate_actions is not Model.candidate_actions


class Transitions:
    """Computes the successor states and expected rewards of state-action pairs.

    Attributes:
        outcomes: The largest number of outcomes that the noise has in any state.
        most_pairs: `pairs` raises `TooManyPairsError` rather than list more than this.
    """

    def __init__(self, model: Model, states: Numbering, actions: Numbering) -> None:
        self.most_pairs = math.inf
        self.model, self.states, self.actions = model, states, actions
        self.outcomes = model.dynamics.declared_noise.most_outcomes

    def pairs(self, states: Floats, candidates: bool = True) -> tuple[Ints, Ints]:
        """For each allowed action of each state, in order: the state's row, and the action's key."""
        actions = self.actions
        masks, edges = choices(self.model, states, candidates), np.cumsum([0, *actions.sizes[:-1]])
        count = int(np.add.reduceat(masks, edges, axis=1, dtype=np.int64).prod(axis=1).sum())
        if count > self.most_pairs:
            raise TooManyPairsError(count)
        owners, keys = np.empty((2, count), np.int64)
        slowest_first = np.argsort(-actions.strides, kind="stable")
        edges, sizes, strides = (each[slowest_first] for each in (edges, actions.sizes, actions.strides))
        _combine(masks, edges, sizes, strides, owners, keys)
        return owners, keys

    def blocks(
        self, states: Floats, owners: Ints, actions: Ints, strict: bool = False
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Yield blocks of pairs: their indices, `keys[pair, outcome]`, `rewards[pair]`, `chances[outcome]`.

        A pair is the state `states[owners[pair]]` with the action `actions[pair, decision]`. Pairs come by
        the regime of their noise, and in order within it. A successor outside the box has the key -1; with
        `strict`, that and any other fault of the model raises.
        """
        for members, draws, chances in self.model.dynamics.declared_noise.outcomes(states, owners):
            pairs = owners[members], actions[members]
            for part, keys, rewards in self._regime_blocks(states, *pairs, draws, chances, strict):
                yield members[part], keys, rewards, chances

    def _regime_blocks(
        self, states: Floats, owners: Ints, actions: Ints, draws: Floats, chances: Floats, strict: bool
    ) -> Iterator[tuple[slice, Ints, Floats]]:
        """`blocks` for pairs that share the outcomes `draws[outcome, column]`."""
        dynamics, outcomes = self.model.dynamics, chances.size
        worth = dynamics.reward_signs()
        width = states.shape[1] + actions.shape[1] + draws.shape[1] + len(dynamics.info_names) + 1
        most, rows = max(_BLOCK_ENTRIES // (width * outcomes), 1), 0
        for number, first in enumerate(range(0, owners.size, most)):
            part = slice(first, first + most)
            if rows != owners[part].size * outcomes:
                rows = owners[part].size * outcomes
                state, noise = np.empty((rows, states.shape[1])), np.empty((rows, draws.shape[1]))
                action = np.empty((rows, actions.shape[1]), np.int64)
                info = np.empty((len(dynamics.info_names), rows))
            _spread(states, owners[part], actions[part], draws, state, action, noise)
            info[: worth.size] = np.nan  # Reveals any cost that the transition does not write.
            self._apply(state, action, noise, info)
            keys, rewards = self.states.keys(state), np.empty(rows // outcomes)
            _expect(info, worth, chances, rewards)
            faulty = strict and (keys.min() < 0 or not np.isfinite(rewards.sum()))
            if faulty or (strict and number % _RECHECK_EVERY == 0):
                checked = rewards.size if faulty else min(max(_RECHECK_ROWS // outcomes, 1), rewards.size)
                some = slice(checked * outcomes)
                inputs = np.empty_like(state[some]), np.empty_like(action[some]), np.empty_like(noise[some])
                _spread(states, owners[part][:checked], actions[part][:checked], draws, *inputs)
                if faulty:
                    self._explain(inputs, state, info[: worth.size])
                self._repeat(inputs, state[some], info[: worth.size, some])
            yield part, keys.reshape(-1, outcomes), rewards

    def _apply(self, state: Floats, action: Ints, noise: Floats, info: Floats) -> None:
        self.model.dynamics.apply(state, action, noise, info)

    def _repeat(self, inputs: tuple[Array, ...], after: Floats, money: Floats) -> None:
        """Rerun a block reversed and one row shorter, to detect hidden state or dependence between envs."""
        dynamics, rows = self.model.dynamics, np.arange(len(after))[::-1][: max(len(after) - 1, 1)]
        state, action, noise = (each[rows] for each in inputs)
        info = np.zeros((len(dynamics.info_names), rows.size))
        self._apply(state, action, noise, info)
        before = money[:, rows]
        close = np.abs(info[: len(money)] - before) <= 1e-9 * np.abs(before) + 1e-12
        if not (same := (state == after[rows]).all(axis=1) & close.all(axis=0)).all():
            raise unsolvable(
                self.model,
                f"its transition is not a function of its inputs: {self._case(inputs, rows[same.argmin()])} "
                "gave two different results. Take all randomness from `noise`, keep all memory in `state`, "
                "and do not let one env's row depend on another's.",
            )

    def _explain(self, inputs: tuple[Array, ...], after: Floats, money: Floats) -> NoReturn:
        dynamics = self.model.dynamics
        if fault := stray_value(self.model, after):
            raise unsolvable(self.model, f"{self._case(inputs, fault[0])} leads to {fault[1]}")
        if (self.states.keys(after) < 0).any():
            raise OutsideWindowError(after)
        name, row = np.unravel_index(np.nan_to_num(np.abs(money), nan=np.inf).argmax(), money.shape)
        raise unsolvable(
            self.model,
            f"{self._case(inputs, int(row))} leaves {dynamics.info_names[name]} unwritten or not finite. "
            "The transition must fill all of `info`.",
        )

    def _case(self, inputs: tuple[Array, ...], row: int) -> str:
        dynamics, (state, action, noise) = self.model.dynamics, (each[row] for each in inputs)
        decided = _named(tuple(each.name for each in dynamics.decisions), action)
        drawn = f" and noise {noise.astype(int).tolist()}" if noise.size else ""
        return f"the state {_named(dynamics.observation_names, state)} with the action {decided}{drawn}"


def stray_value(model: Model, states: Floats) -> tuple[int, str] | None:
    """The first row of `states` that breaks its variables' declarations, and how it does."""
    for variable, values in zip(model.dynamics.observed, states.T, strict=True):
        if not (inside := (values >= variable.low) & (values <= variable.high)).all():
            row = int(inside.argmin())
            return row, (
                f"{variable.name}={values[row]:.10g}, outside its bounds of {variable.low:g} to "
                f"{variable.high:g}. Widen the Variable, or keep the value within it."
            )
        if not (whole := values == np.rint(values)).all():
            row = int(whole.argmin())
            return (
                row,
                f"{variable.name}={values[row]}, which is not a whole number: the state is continuous.",
            )
    return None


def _named(names: tuple[str, ...], values: Array) -> str:
    return "(" + ", ".join(f"{name}={value:.10g}" for name, value in zip(names, values, strict=True)) + ")"


@kernel(**NO_REFCOUNT)
def _combine(masks: Bools, edges: Ints, sizes: Ints, strides: Ints, owners: Ints, keys: Ints) -> None:
    """List each row's product of allowed values. Decisions come by falling stride, so keys ascend."""
    first = 0
    for row in range(len(masks)):
        keys[first], count = 0, 1
        for decision in range(sizes.size):
            allowed = 0
            for value in range(sizes[decision]):
                allowed += masks[row, edges[decision] + value]
            target = first + count * allowed
            for source in range(first + count - 1, first - 1, -1):  # Backwards, to expand in place.
                key = keys[source]
                for value in range(sizes[decision] - 1, -1, -1):
                    if masks[row, edges[decision] + value]:
                        target -= 1
                        keys[target] = key + value * strides[decision]
            count *= allowed
        for pair in range(first, first + count):
            owners[pair] = row
        first += count


@kernel(**NO_REFCOUNT)
def _spread(
    states: Floats, owners: Ints, actions: Ints, draws: Floats, state: Floats, action: Ints, noise: Floats
) -> None:
    """Fill the transition's arrays with one row for each pair and outcome."""
    outcomes = len(draws)
    for pair in range(owners.size):
        rows = slice(pair * outcomes, (pair + 1) * outcomes)
        mine, chosen, drawn = state[rows], action[rows], noise[rows]
        for column in range(state.shape[1]):
            value = states[owners[pair], column]
            for outcome in range(outcomes):
                mine[outcome, column] = value
        for column in range(action.shape[1]):
            amount = actions[pair, column]
            for outcome in range(outcomes):
                chosen[outcome, column] = amount
        for column in range(noise.shape[1]):
            for outcome in range(outcomes):
                drawn[outcome, column] = draws[outcome, column]


@kernel(fastmath={"reassoc", "contract"}, **NO_REFCOUNT)
def _expect(info: Floats, worth: Floats, chances: Floats, rewards: Floats) -> None:
    outcomes = chances.size
    for pair in range(rewards.size):
        rewards[pair] = 0.0
        for row in range(worth.size):
            money, total = info[row, pair * outcomes : (pair + 1) * outcomes], 0.0
            for outcome in range(outcomes):
                total += chances[outcome] * money[outcome]
            rewards[pair] += worth[row] * total
