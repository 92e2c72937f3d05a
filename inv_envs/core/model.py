"""What a model is: validated parameters and one compiled batch transition."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from inv_envs.arrays import Array, Bools, Floats
from inv_envs.core.dynamics import Decision, Dynamics, Variable
from inv_envs.core.info import InfoRows
from inv_envs.core.noise import ByRegime
from inv_envs.core.peers import Peer
from inv_envs.errors import ParameterError
from inv_envs.inputs.parameters import Parameters

__all__ = ["ByRegime", "Decision", "Dynamics", "InfoRows", "Model", "Variable"]


class Model(Parameters):
    """An inventory problem. Subclasses declare their parameters as fields.

    `help(env.unwrapped)` shows the subclass's docstring and each `Field(description=...)`.
    """

    named_instances: ClassVar[Mapping[str, Mapping[str, Any]]] = {"default": {}}
    """Parameter sets for benchmarks, from small to large."""
    every_variable: ClassVar[Mapping[str, Any]] = {}
    """Parameters that turn on the model's optional variables, so that help and docs can list them too."""

    @cached_property
    def dynamics(self) -> Dynamics:
        """The model's variables and its transition."""
        return self.build_dynamics()

    @abstractmethod
    def build_dynamics(self) -> Dynamics:
        """Declare the model's variables and transition. Called once; the result is cached as `dynamics`."""

    @abstractmethod
    def start(self, rng: np.random.Generator, envs: int) -> Floats:
        """The states in which episodes begin, as `[env, column]`."""

    def start_series(self, series: Array) -> Floats:
        """The states in which these series begin, for a model whose `Recording` plays them in turn."""
        raise NotImplementedError

    def for_training(self) -> "Model":
        """The model that `train` learns on. It differs only where this one plays data that is held out."""
        return self

    def draw(self, rng: np.random.Generator, steps: int, envs: int) -> Floats:
        """Sample the noise for a block of steps, as `[step, env, draw]`. It cannot depend on the actions.

        By default it samples from `Dynamics.noise`. Override it only for randomness that cannot be declared
        there. A `ByRegime` column gets uniform numbers, which `Dynamics.advance` turns into draws.
        """
        noise = self.dynamics.noise
        if noise is None:
            raise ParameterError(
                f"{type(self).__name__} has no source of randomness: give Dynamics(noise=(distribution, "
                "...)), or noise=() if there is none, or override `draw`."
            )
        if len(noise) == 1:
            return noise[0].sample(rng, (steps, envs, 1))
        block = np.empty((steps, envs, len(noise)))
        for column, distribution in enumerate(noise):
            block[..., column] = distribution.sample(rng, (steps, envs))
        return block

    def complete(self, state: Floats, given: Mapping[str, float], rng: np.random.Generator) -> None:
        """Finish `state[env, column]` after `reset` wrote the user's `given` variables into it.

        Override this to update derived and hidden columns, and to raise `ParameterError` for inconsistent
        values.
        """

    def redraw_hidden(self, state: Floats, rng: np.random.Generator) -> bool:
        """Resample the hidden columns of `state[env, column]`, conditional on the observed columns.

        Override this, and return True, only if the current observation is a sufficient statistic for the
        hidden columns, so that earlier observations add no information. Learners that use the simulator then
        average over the hidden columns. It is called on large batches.
        """
        return False

    def with_belief(self) -> "Model | None":
        """The same model with a belief about its hidden state after its observed variables; None if unknown.

        Override this and `track`, and a learned policy keeps the belief as its memory. The result's
        transition updates the belief, and its `redraw_hidden` samples from it. It may be this model itself.
        """
        return None

    def track(self, beliefs: Floats, observation: Floats) -> Floats:
        """Update `beliefs[env, column]` in place by one more observation, and return them.

        A row of zeros starts an episode. The results must equal the columns that `with_belief` adds.
        """
        raise NotImplementedError(f"{type(self).__name__} overrides with_belief, so it needs track too.")

    def exogenous_belief(self) -> Sequence[int]:
        """The observed columns of a belief, which sum to 1, if no action affects what they are about."""
        return ()

    def overview(self, observation: Floats) -> dict[str, Floats]:
        """Summary quantities of `observation[env, variable]`, such as stock and pipeline.

        `rgb_array` plots them over time, and the first two are the axes of a policy plot.
        """
        return dict(zip(self.dynamics.observation_names[:2], observation.T, strict=False))

    def sketch(self, figure: Any, observation: Floats, info: Mapping[str, float]) -> bool:
        """Draw one `observation[variable]` and the `info` that led to it on a Matplotlib `figure`.

        Override this, and return True, to replace the plot of `overview` that `rgb_array` gives.
        """
        return False

    def local_views(self) -> dict[str, tuple[list[int], list[int]]]:
        """For `parallel_env`: each agent's name, the variables that it sees and the decisions that it makes.

        Variables and decisions are given by position. Every decision belongs to exactly one agent.
        """
        return {}

    def action_masks(self, observation: Floats) -> Bools:
        """Which actions are legal, as `[env, value]`. The masks of the decisions are concatenated."""
        values = sum(int(decision.largest) + 1 for decision in self.dynamics.decisions)
        return np.ones((len(observation), values), dtype=bool)

    def candidate_actions(self, observation: Floats) -> Bools:
        """A subset of the actions that is known to contain an optimal one, laid out like `action_masks`.

        The general solver tries only these, and so visits fewer states. It verifies that no better action is
        excluded: fully on a small instance, and only partly on a large one. Agents stay free to take any
        legal action.
        """
        return self.action_masks(observation)

    def state_count(self) -> float | None:
        """An estimate of the number of states reachable under `candidate_actions`, or None if unknown.

        With it, the general solver can reject an instance that is too large without enumerating its states.
        """
        return None

    def default_limits(self, discount: float | None) -> Mapping[str, float]:
        """The parameters that only keep the model finite, such as `max_order`, with the values in force.

        `solve` reports if those that the user did not set change the optimum, which it finds out by solving
        again with other limits. So leave out a limit that is known not to bind under this criterion. Give a
        whole number as an `int`.
        """
        return {}

    def with_limits(self, limits: Mapping[str, float]) -> Self:
        """The same model with other values for some of its `default_limits`."""
        return self.replace(**limits)

    def unrounded(self) -> "Model":
        """The model that gradients are taken in. Override it if the transition rounds continuous decisions.

        The result must have the same variables and decisions, and real quantities.
        """
        return self

    def peers(self) -> Sequence[Sequence[Peer]]:
        """Groups of like decision makers, such as stores. The pathwise learner trains one network per group.

        By default there are none, and one network makes all decisions from the whole observation.
        """
        return ()

    def counted_in(self, unit: int) -> tuple[dict[str, Any], int] | None:
        """How to count quantities and money in multiples of `unit`, as `inv-envs backtest` does for speed.

        Returns the parameters that change, other than the demand, and the factor by which a decision shrinks.
        Costs per unit stay as they are. The transition must cope with a fractional demand. None if the model
        cannot be counted in this unit.
        """
        return None

    def caveat(self) -> str | None:
        """A warning, shown with scores, if the parameters are valid but probably unintended; else None."""
        return None
