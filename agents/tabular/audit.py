"""Checks that a model's `candidate_actions` do not leave out the optimum."""

import math
from dataclasses import replace

import numpy as np

from inv_envs.agents.core.family import Answer
from inv_envs.agents.core.iteration import TOLERANCE
from inv_envs.agents.core.simulation import ModelSimulator, Simulation
from inv_envs.agents.tabular import survey
from inv_envs.agents.tabular.lookup import TablePolicy, TableRegret
from inv_envs.core.model import Model

FAULT = "candidate_actions"
"""The key in `Answer.details` of the warning that the candidate actions exclude the optimum."""
_ENVS, _STEPS = 64, 64
_MOST_TRANSITIONS = 1e7


def leaves_out_optimum(answer: Answer, whole: Answer) -> bool:
    """Whether `whole`, solved over all legal actions, is provably better than the candidates' `answer`."""
    return whole.lower > answer.upper + TOLERANCE * abs(answer.upper)


def corrected(model: Model, answer: Answer, whole: Answer) -> Answer:
    """`answer`, solved over the candidate actions, unless `whole`, solved over all legal ones, is better."""
    if not leaves_out_optimum(answer, whole):
        return answer
    fault = (
        f"The candidate_actions of {type(model).__name__} leave out the optimum: their best value is "
        f"{answer.value:.7g}. This solution uses all legal actions instead."
    )
    return replace(whole, details={**whole.details, FAULT: fault})


def probed(model: Model, answer: Answer) -> Answer:
    """`answer`, with its upper bound removed if some legal action is found to improve on its policy.

    This checks a sample of the states that the policy visits, and only actions whose successors are all in
    the table. Finding no improvement therefore does not prove optimality.
    """
    if "values" not in answer.arrays:
        return answer
    policy, transitions, found = TablePolicy(model, answer.arrays), survey.numbered(model), list[str]()
    simulation = Simulation(ModelSimulator(model, _ENVS), lambda seen: policy.act(seen, np.empty(0)), 0)
    steps = simulation.run(model.dynamics.horizon or _STEPS, states=True)
    states = np.unique(np.concatenate([step.state for step in steps]), axis=0)
    affordable = max(int(_MOST_TRANSITIONS / (transitions.actions.count * transitions.outcomes)), 1)
    states = np.random.default_rng(0).permutation(states)[:affordable]
    owners, keys = transitions.pairs(states, candidates=False)
    TableRegret(model, answer, found.append)(states[owners], transitions.actions.digits(keys))
    if not found:
        return answer
    details = {**answer.details, FAULT: f"{found[0]} Solve with all_actions=True."}
    return replace(answer, upper=math.inf, exact=False, details=details)
