"""One-step lookahead: several actions are simulated from each state, on common stratified noise."""

import numpy as np

from inv_envs.agents.best.stratified import Stratified
from inv_envs.agents.learned.network import CHUNK, Network
from inv_envs.arrays import Array, Floats
from inv_envs.core.model import Model
from inv_envs.jit.compile import kernel

__all__ = ["Lookahead", "Strata", "redraws_hidden"]


def redraws_hidden(model: Model) -> bool:
    """Whether the model can resample the hidden part of its state, given an observation."""
    rng = np.random.default_rng(0)
    state = np.array(model.start(rng, 1), dtype=np.float64)
    return model.dynamics.hidden > 0 and bool(model.redraw_hidden(state, rng))


class Strata:
    """Stratified sampling of the noise, using only samples from the model's `draw`.

    A fresh pool of samples is sorted along the direction in which the noise affects the outcome most, and
    cut into strata that narrow towards both tails. The weighted mean of one sample from each stratum is
    unbiased for any direction.
    """

    def __init__(self, model: Model, pool: int, rng: np.random.Generator) -> None:
        self._model, self._rng, self._pool = model, rng, pool
        self.columns = model.draw(rng, 1, 1).shape[2]
        self._direction = np.zeros(self.columns)

    def draw(self, states: int, strata: int) -> tuple[Floats, Floats]:
        """The noise as `[state, stratum, column]`, and each stratum's probability."""
        size, even = max(self._pool, strata**2), np.linspace(0, 1, strata + 1)
        edges = np.rint((even**2 * (3 - 2 * even) if self.columns else even) * size).astype(np.int64)
        pool = np.asarray(self._model.draw(self._rng, 1, size)[0], dtype=np.float64)
        pool = pool.take(np.argsort(pool[:, 0] if self.columns == 1 else pool @ self._direction), axis=0)
        offsets = self._rng.random((states, strata)) * np.diff(edges)
        return pool.take(edges[:-1] + offsets.astype(np.int64), axis=0), np.diff(edges) / size

    def learn(self, noise: Floats, outcomes: Floats) -> None:
        """Move the sorting direction towards the regression slope of `outcomes[state, stratum]` on noise."""
        if self._direction.size > 1:
            shocks = (noise - noise.mean(axis=1, keepdims=True)).reshape(outcomes.size, -1)
            slope = outcomes.reshape(-1) @ shocks / ((shocks**2).sum(axis=0) + 1e-12)
            self._direction += 0.05 * (slope - self._direction)


@kernel
def _branch(
    starts: Floats, actions: Array, noise: Floats, state: Floats, action: Array, shocks: Floats
) -> None:
    """Write one row per state, draw and action. If `starts[state, draw]` has one draw, all share it."""
    row = 0
    for origin in range(actions.shape[0]):
        for draw in range(noise.shape[1]):
            variant = min(draw, starts.shape[1] - 1)
            for option in range(actions.shape[1]):
                for column in range(np.uint64(state.shape[1])):
                    state[row, column] = starts[origin, variant, column]
                for column in range(action.shape[1]):
                    action[row, column] = actions[origin, option, column]
                for column in range(shocks.shape[1]):
                    shocks[row, column] = noise[origin, draw, column]
                row += 1


@kernel(fastmath=True)
def _arrive(
    state: Floats,
    action: Array,
    inputs: Floats,
    observed: int,
    recalled: int,
    center: Floats,
    gain: Floats,
    info: Floats,
    signs: Floats,
    features: Array,
    rewards: Floats,
) -> None:
    """Write the critic's features and the reward of each next `state`. `inputs` are from before the step."""
    branches, frames = state.shape[0] // inputs.shape[0], inputs.shape[1] - state.shape[1]
    shown, behind, decisions = np.uint64(observed), np.uint64(frames), np.uint64(action.shape[1])
    acts = shown + behind - np.uint64(recalled)
    for origin in range(inputs.shape[0]):
        for row in range(np.uint64(origin * branches), np.uint64((origin + 1) * branches)):
            for column in range(shown):
                features[row, column] = (state[row, column] - center[column]) * gain[column]
            for column in range(shown, acts):
                features[row, column] = (inputs[origin, column - shown] - center[column]) * gain[column]
            for column in range(acts, shown + behind):
                latest = column < acts + decisions
                taken = action[row, column - acts] if latest else inputs[origin, column - decisions]
                features[row, column] = (taken - center[column]) * gain[column]
            for column in range(shown + behind, np.uint64(center.size)):
                features[row, column] = (state[row, column - behind] - center[column]) * gain[column]
    rewards[:] = 0
    for kind in range(signs.size):
        for row in range(rewards.size):
            rewards[row] += signs[kind] * info[kind, row]


class Lookahead:
    """Steps copies of states through a model's transition, and values the next states with a critic.

    `recalled` is the number of the critic's inputs that hold earlier actions.
    """

    def __init__(
        self, model: Model, critic: Network, recalled: int, redraw: bool, rng: np.random.Generator
    ) -> None:
        self._model, self._critic, self._redraw, self._rng = model, critic, redraw, rng
        self._recalled, dynamics = recalled, model.dynamics
        self._signs = dynamics.reward_signs()

    def __call__(self, inputs: Floats, actions: Array, noise: Floats) -> tuple[Floats, Array]:
        """The reward in money and the critic's next output, both as `[state, draw, action]`.

        Args:
            inputs: `[state, column]`, as in `Visits`.
            actions: `[state, action, decision]`, in the model's units.
            noise: `[state, draw, column]`.
        """
        dynamics, critic = self._model.dynamics, self._critic
        observed, shape = len(dynamics.observed), (len(inputs), noise.shape[1], actions.shape[1])
        branches = shape[1] * shape[2]
        together, rows = max(2 * CHUNK // branches, 1), 0
        rewards, values = np.empty(shape), np.empty(shape, dtype=np.float32)
        for first in range(0, len(inputs), together):
            part = slice(first, first + together)
            if rows != rewards[part].size:
                rows = rewards[part].size
                state, shocks = np.empty((rows, observed + dynamics.hidden)), np.empty((rows, noise.shape[2]))
                action = np.empty((rows, actions.shape[2]), dtype=actions.dtype)
                info, hidden = np.empty((len(dynamics.info_names), rows)), critic.buffers(rows)[:-1]
                features = np.ones((rows, critic.center.size + 1), dtype=np.float32)
            _branch(self._starts(inputs[part], shape[1]), actions[part], noise[part], state, action, shocks)
            dynamics.advance(state, action, shocks, info)
            earned, layout = rewards[part].reshape(-1), (observed, self._recalled, critic.center, critic.gain)
            _arrive(state, action, inputs[part], *layout, info, self._signs, features, earned)
            critic.forward(features, [*hidden, values[part].reshape(-1, 1)])
        return rewards, values

    def _starts(self, inputs: Floats, draws: int) -> Floats:
        """The states as `[state, draw, column]`, with a single draw unless hidden state is resampled."""
        dynamics = self._model.dynamics
        hidden = inputs[:, inputs.shape[1] - dynamics.hidden :]
        starts = np.concatenate([inputs[:, : len(dynamics.observed)], hidden], axis=1)
        if not self._redraw:
            return starts[:, None]
        copies, seed = np.tile(starts, (draws, 1)), np.random.SeedSequence(int(self._rng.integers(2**63)))
        self._model.redraw_hidden(copies, Stratified(seed, draws, len(starts)))
        return np.ascontiguousarray(copies.reshape(draws, len(starts), -1).swapaxes(0, 1))
