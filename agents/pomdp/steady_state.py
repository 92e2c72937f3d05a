"""Where a policy that keeps returning to known states spends its time."""

import numpy as np
from scipy import sparse

from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.upper import belief_keys
from inv_envs.arrays import Floats, Ints
from inv_envs.errors import TooLargeError


def steady_state(pomdp: Pomdp, plans: AlphaVectors, limit: int = 200_000) -> tuple[Ints, Floats, Floats]:
    """The visible states and beliefs that `plans` keep visiting from the start, and their long-run shares."""
    visible, beliefs = np.array([pomdp.start[0]]), np.eye(pomdp.hiddens)[[pomdp.start[1]]]
    numbers = {belief_keys(visible, beliefs)[0]: 0}
    links, done = [], 0
    while done < len(visible):
        if len(visible) > limit:
            raise TooLargeError(f"The policy visits more than {limit:,} beliefs, too many to list.")
        choices = plans.choose(visible[done:], beliefs[done:])
        parent, outcome, joint = pomdp.branches(beliefs[done:], choices).possible()
        keys, chance = belief_keys(pomdp.target[outcome], joint), joint.sum(axis=1)
        successor = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        links.append((chance, done + parent, successor))
        found, first = np.unique(successor, return_index=True)
        done, new = len(visible), first[found >= len(visible)]
        visible = np.append(visible, pomdp.target[outcome[new]])
        beliefs = np.vstack([beliefs, joint[new] / chance[new, None]])
    chance, tails, heads = map(np.concatenate, zip(*links, strict=True))
    chain = MarkovChain(sparse.csr_array((chance, (tails, heads)), shape=(done, done)))
    shares = chain.long_run_shares(np.eye(1, done)[0])
    return visible[shares > 0], beliefs[shares > 0], shares[shares > 0]


def long_run_average(pomdp: Pomdp, plans: AlphaVectors) -> float | None:
    """What `plans` earn per period from the start, exactly; None if they visit too many beliefs."""
    try:
        visible, beliefs, shares = steady_state(pomdp, plans, limit=5000)
    except TooLargeError:
        return None
    rewards = (beliefs * pomdp.reward[plans.choose(visible, beliefs)]).sum(axis=1)
    return float(shares @ (rewards + pomdp.visible_reward[visible]))
