"""An agent together with the env that it is to be scored on."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from inv_envs.agents import AgentLike, EnvLike
from inv_envs.agents.core.policy import Agent, Policy
from inv_envs.agents.core.simulation import Actor
from inv_envs.agents.core.unwrapping import unwrap
from inv_envs.baselines.scoring.adapters.actors import check_agent, make_actor, refuse_peeking
from inv_envs.baselines.scoring.adapters.clocks import Clocks
from inv_envs.baselines.scoring.adapters.envs import NativeEnvs, ScoringEnvs, WrappedEnvs
from inv_envs.baselines.scoring.adapters.familiarity import Familiarity
from inv_envs.baselines.scoring.adapters.layers import changing_layers, frozen_copy
from inv_envs.baselines.scoring.adapters.networks import as_tensors, is_module, only_module
from inv_envs.baselines.scoring.adapters.seeding import agent_stream, global_generators
from inv_envs.baselines.scoring.adapters.team import Team
from inv_envs.baselines.scoring.adapters.vector_wrapped import VectorWrappedEnvs, group_size
from inv_envs.baselines.scoring.adapters.wrappers import Wrappers, check_space
from inv_envs.core.interface import Interface
from inv_envs.errors import ParameterError


class AgentOnEnv:
    """An agent, a model and the wrappers between them, checked against each other.

    Attributes:
        sees_only_observations: False if a wrapper of the user's own might show what the model hides.
        action_space: The actions as the agent gives them, which wrappers may change.
        clock_owners: The names of the wrappers that count an episode's steps.
        trained_on: The instance of a `Run`; None for any other agent.
    """

    def __init__(
        self, agent: AgentLike, env: EnvLike, vec_normalize: Any = None, batched: bool = False
    ) -> None:
        self.trained_on: object = None
        if hasattr(type(agent), "agent") and hasattr(agent, "curve"):
            run: Any = agent  # A `Run`, which may hold a user's agent.
            agent, batched, self.trained_on = run.agent, batched or run.batched, run.problem
        if hasattr(env, "possible_agents"):  # From `parallel_env`.
            env = getattr(env, "central", env)
        if isinstance(agent, Mapping):
            agent, batched = Team(agent, *unwrap(env), batched), False
        agent = only_module(agent)
        check_agent(agent)
        self.wrappers = wrappers = Wrappers(env, agent, vec_normalize)
        self.model, self.normalize = unwrap(env)
        gymnasium_layers = [*wrappers.single, *changing_layers(wrappers.vector_env)]
        for function in [agent, *(value for layer in gymnasium_layers for value in vars(layer).values())]:
            refuse_peeking(function)
        names = ", ".join(wrappers.names)
        self.sees_only_observations = all(
            type(layer).__module__.startswith("gymnasium.wrappers.") for layer in gymnasium_layers
        )
        self.notes = [f"Scored through {names}, on the env's original rewards."] if names else []
        self.notes += wrappers.notes + wrappers.member_notes
        if isinstance(agent, Agent):
            self.notes += getattr(agent.policy, "notes", ())
        if isinstance(agent, Agent) and agent.model == self.model and not names:
            agent = Agent(agent.name, agent.policy, self.model, self.normalize)
        self.agent, self.batched = agent, batched
        self.interface = Interface(self.model.dynamics, self.normalize)
        observed, self.action_space = wrappers.spaces(self.interface)
        self._given = env
        for name, space in (("observation_space", observed), ("action_space", self.action_space)):
            if (own := getattr(agent, name, None)) is not None:
                check_space(f"The agent's {name}", own, space)
        self.clock_owners = ""
        self._clocks, self._vector_clocks = self._find_clocks()

    @property
    def steps_slowly(self) -> bool:
        """Whether wrappers keep the envs from stepping in one large batch."""
        vector = self.wrappers.vector_env
        return self.wrappers.env is not None or (vector is not None and group_size(vector, 0) > 0)

    def familiarity(self) -> Familiarity:
        """A fresh watch on the observations, for `with_agent`."""
        limit = self.wrappers.limit if self.wrappers.names and self.model.dynamics.horizon is None else None
        trained_on = getattr(self.agent, "__dict__", {}).get("_last_obs")
        space = self.wrappers.env_spaces(self.interface)[0]
        return Familiarity(space, self.wrappers.standardised, trained_on, limit)

    def seeded(self, seed: int) -> AbstractContextManager[None]:
        """A context in which the agent's draws from global generators and action spaces follow `seed`."""
        names = ("action_space", "single_action_space")
        spaces = [getattr(owner, name, None) for owner in (self._given, self.agent) for name in names]
        return global_generators(int(agent_stream(seed).spawn(1)[0].generate_state(1)[0]), spaces)

    def with_agent(
        self, num_envs: int, deterministic: bool = True, watch: Familiarity | None = None, seed: int = 0
    ) -> tuple[ScoringEnvs, Actor]:
        """Fresh envs with the user's wrappers, and the agent to act in them."""
        envs = self._envs(num_envs, bare=False)
        act = make_actor(self.agent, envs, deterministic, self.action_space, self.batched, seed)
        transform = self.wrappers.vector_transform()
        tensors = self.wrappers.tensors and not is_module(self.agent)

        def actor(observations: Any) -> Any:
            shown = transform(observations)
            if watch is not None:
                watch.see(observations, shown)
            return act(as_tensors(shown) if tensors else shown)

        return envs, actor

    def with_reference(self, policy: Policy, num_envs: int) -> tuple[ScoringEnvs, Actor]:
        """Fresh envs without wrappers but with the randomness of `with_agent`'s, and a policy for them."""
        envs = self._envs(num_envs, bare=True)
        return envs, make_actor(Agent("reference", policy, self.model, self.normalize), envs)

    def _envs(self, count: int, bare: bool) -> ScoringEnvs:
        vector, make = self.wrappers.vector_env, partial(self._members, bare=bare)
        if vector is None:
            return make(count)
        return VectorWrappedEnvs(make, vector, count, bare, None if bare else self._vector_clocks)

    def _members(self, count: int, bare: bool = False) -> ScoringEnvs:
        env = self.wrappers.env
        if env is None:
            return NativeEnvs(self.model, count, self.normalize)
        return WrappedEnvs(env.unwrapped, count) if bare else WrappedEnvs(env, count, self._clocks)

    def _find_clocks(self) -> tuple[Clocks | None, Clocks | None]:
        """Those of the single env's wrappers and of the vector wrappers, where a run outlasts an episode."""
        wrappers, horizon, limit = self.wrappers, self.model.dynamics.horizon, self.wrappers.limit
        self._clocks = single = vector = None
        if limit is None or (horizon is not None and limit >= horizon):
            return None, None
        if wrappers.env is not None:
            single = Clocks(frozen_copy(wrappers.env), changing_layers, limit)
        if wrappers.vector_env is not None:
            spare = VectorWrappedEnvs(self._members, wrappers.vector_env, wrappers.vector_env.num_envs)
            vector = Clocks(spare.groups[0], changing_layers, limit)
        if owners := ", ".join(name for each in (single, vector) if each for name in each.owners):
            self.clock_owners = owners
            if horizon is not None:
                raise ParameterError(
                    f"{owners} counts to a time limit of {limit} steps, but the optimum is for the full "
                    f"horizon of {horizon}."
                )
            self.notes.append(
                f"The clock of {owners} starts again every {limit} steps, but the inventory is not reset. "
                "The score is a long-run average, so an agent that runs its stock down before the time "
                "limit pays for the shortages that follow."
            )
        return single, vector
