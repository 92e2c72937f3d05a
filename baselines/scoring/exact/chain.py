"""The Markov chain of an agent on an env, and how often it takes each action in each state."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inv_envs.agents.catalog import family_of
from inv_envs.agents.core.family import Regret
from inv_envs.agents.core.occupancy import expected_visits, long_run_shares
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.simulation import Estimate, Simulation
from inv_envs.agents.tabular.listed import finite_model
from inv_envs.agents.tabular.mdp import enumerate_mdp
from inv_envs.arrays import Array, Floats, Ints
from inv_envs.baselines.scoring.adapters.agent_on_env import AgentOnEnv
from inv_envs.baselines.scoring.adapters.familiarity import Familiarity
from inv_envs.baselines.scoring.exact.choices import choices_in, refuse, require_no_memory
from inv_envs.baselines.scoring.rollout import RolloutStatistics
from inv_envs.baselines.scoring.score import CostlyState
from inv_envs.errors import UnsolvableError

CHECK_EPISODES, CHECK_STEPS = 32, 600
_ASKED_AGAIN = 1024
_TIES = 1e-3
"""A network's rounding depends on its batch, so it may break a tie either way in this share of the steps."""


class AgentChain:
    """The states that an agent without memory reaches, and its actions there.

    Attributes:
        visits: `[pair]` of `mdp`: how often the agent takes it, per period in the long run or per episode.
        notes: What a score should say of the chain.
    """

    def __init__(self, scored: AgentOnEnv, deterministic: bool, resources: Resources) -> None:
        require_no_memory(scored)
        self._scored, self._deterministic, self._resources = scored, deterministic, resources
        try:
            self._transitions, starts = finite_model(family_of(scored.model), resources, whole=False)
        except UnsolvableError as error:
            raise UnsolvableError(f"method='exact' needs a finite Markov chain. {error}") from None
        self.notes = [] if starts.exact else ["The initial distribution is estimated from a large sample."]
        asked: list[Floats] = []

        def choose(states: Floats) -> tuple[Ints, Ints]:
            choices = choices_in(scored, states, deterministic, resources)
            asked.append(choices.chances)
            return choices.owners, choices.actions

        self.mdp = mdp = enumerate_mdp(scored.model, resources, choose)
        # Terminal states come last, and are not asked. A search that began anew has asked some twice.
        pairs = np.count_nonzero(~mdp.terminal[mdp.pair_states])
        self._chances, self._owners = np.concatenate(asked)[-pairs:], mdp.pair_states[:pairs]
        self._actions = mdp.pair_actions[:pairs]

    @cached_property
    def visits(self) -> Floats:
        """See the class."""
        mdp, pairs = self.mdp, np.arange(self._chances.size)
        policy = sparse.csr_array((self._chances, (self._owners, pairs)), shape=mdp.transitions.shape[::-1])
        chain = mdp.transitions if mdp.rewards.size == len(mdp.states) else policy @ mdp.transitions
        if mdp.horizon is None:
            states = long_run_shares(chain, mdp.start, policy @ mdp.rewards, self._resources)
        else:
            states = expected_visits(chain, mdp.start, mdp.horizon)
        return states[self._owners] * self._chances

    def statistics(self) -> RolloutStatistics:
        """The expected `info`, as if from two envs that both had exactly that."""
        dynamics, taken = self._scored.model.dynamics, np.flatnonzero(self.visits)
        total, latest = np.zeros(len(dynamics.info_names)), np.empty(0)

        def apply(state: Floats, action: Ints, noise: Floats, info: Floats) -> None:
            nonlocal latest
            self._transitions._apply(state, action, noise, latest := info)

        # Solvers need only the reward, so the rows of `info` are read as each block passes.
        watched: Any = copy.copy(self._transitions)
        watched._apply = apply
        for pairs, _, _, chances in watched.blocks(
            self.mdp.states, self._owners[taken], self._actions[taken]
        ):
            total += latest.reshape(total.size, pairs.size, -1) @ chances @ self.visits[taken[pairs]]
        return RolloutStatistics(dynamics, np.column_stack([total, total]), None, np.empty(0), 0, 0.0)

    def costliest(self, regret: Regret | None, most: int) -> tuple[CostlyState, ...]:
        """The pairs that lose most, largest share first; none unless the solver has Q* for nearly all."""
        dynamics, taken = self._scored.model.dynamics, np.flatnonzero(self.visits > 1e-12)
        if regret is None:
            return ()
        states, actions, visits = (
            self.mdp.states[self._owners[taken]],
            self._actions[taken],
            self.visits[taken],
        )
        loss, best = regret(states, actions)
        if not np.isfinite(loss).all():
            return ()
        lost = np.where(loss > 1e-9 * min(dynamics.reward_scale, 1e3), loss * visits, 0)
        names, decisions = dynamics.observation_names, self.mdp.decision_names
        return tuple(
            CostlyState(
                state=dict(zip(names, states[i].tolist(), strict=True)),
                action=dict(zip(decisions, map(float, actions[i]), strict=True)),
                best_action=dict(zip(decisions, map(float, np.ravel(best[i])), strict=True)),
                visits=float(visits[i]),
                regret=float(loss[i]),
                share=float(lost[i] / lost.sum()),
            )
            for i in np.argsort(-lost)[:most]
            if lost[i] > 0
        )

    def check(self, watch: Familiarity, seed: int) -> None:
        """Refuse an agent that does not follow this chain when it is asked again, or when it runs in envs.

        That is how memory or randomness shows that an agent or a wrapper keeps to itself.
        """
        scored, dynamics = self._scored, self._scored.model.dynamics
        running = self.mdp.states[: self._owners[-1] + 1]
        states = running[:: -math.ceil(len(running) / _ASKED_AGAIN)]
        owners, actions, chances = choices_in(scored, states, self._deterministic, self._resources)
        keys = _keys(states[owners], actions)
        again = np.bincount((twins := np.unique(keys, return_inverse=True)[1]), chances)[twins]
        if np.mean(np.abs(self._chance_of(keys) - again) > 1e-3) > _TIES:
            refuse("this one gave two different answers to one observation")
        envs, actor = scored.with_agent(CHECK_EPISODES, self._deterministic, watch, seed)
        strays, money = [], []
        for step in Simulation(envs, actor, seed).run(dynamics.horizon or CHECK_STEPS, states=True):
            strays.append(self._chance_of(_keys(step.state, step.action)) == 0)
            money.append(dynamics.money(step.info))
        if (share := np.mean(strays)) > _TIES:
            refuse(f"in a simulation this one or its wrappers acted otherwise in {share:.1%} of the steps")
        if share:
            self.notes.append(
                f"In {share:.3%} of a simulation's steps the agent did not act as in its Markov chain. "
                "Unless that comes from rounding in a network, it has memory or draws at random."
            )
        value = float(self.visits @ self.mdp.rewards[: self.visits.size])
        early = Estimate.of(np.mean(money[len(money) // 2 :], axis=0))
        if dynamics.horizon is None and abs(early.mean - value) > 3 * early.error + 0.1 * abs(value):
            self.notes.append(
                f"The agent is slow to reach its steady state, or that rests on rare events: steps "
                f"{CHECK_STEPS // 2} to {CHECK_STEPS} of a simulation average {early.mean:.4g}."
            )

    def _chance_of(self, keys: Ints) -> Floats:
        """The probability of the action in the state, for the pairs with these keys."""
        known, chances = self._table
        places = np.minimum(np.searchsorted(known, keys), known.size - 1)
        return np.where(known[places] == keys, chances[places], 0.0)

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        """A wrapper can turn several of the agent's actions into one, so equal pairs are added up."""
        keys, twins = np.unique(_keys(self.mdp.states[self._owners], self._actions), return_inverse=True)
        return keys, np.bincount(twins, self._chances).astype(float, copy=False)


def _keys(states: Floats, actions: Array) -> Ints:
    """A 64-bit hash of each pair."""
    rows = np.column_stack([states, actions]).astype(np.int64)
    return rows @ np.random.default_rng(0).integers(2**63, size=rows.shape[1])
