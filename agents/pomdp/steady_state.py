"""Where a policy that keeps returning to known states spends its time."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from inv_envs.agents.pomdp.plans import AlphaVectors
from inv_envs.agents.pomdp.problem import Pomdp
from inv_envs.agents.pomdp.upper import belief_keys
from inv_envs.core.types import Floats, Ints
from inv_envs.errors import TooLargeError

MAX_STATES = 200_000


def steady_state(pomdp: Pomdp, plans: AlphaVectors) -> tuple[Ints, Floats, Floats]:
    """The visible states and beliefs that `plans` keep visiting from the start, and their long-run shares."""
    visible, beliefs = np.array([pomdp.start[0]]), np.eye(pomdp.hiddens)[[pomdp.start[1]]]
    numbers = {belief_keys(visible, beliefs)[0]: 0}
    links, done = [], 0
    while done < len(visible):
        if len(visible) > MAX_STATES:
            raise TooLargeError(f"The policy visits more than {MAX_STATES:,} beliefs; use a smaller k.")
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
    # Visits at a discount next to 1 are the long-run shares, also where those depend on the start.
    arrivals = sparse.csc_array((chance, (heads, tails)), shape=(done, done))
    shares = splu(sparse.eye_array(done, format="csc") - (1 - 1e-12) * arrivals).solve(np.eye(1, done)[0])
    _, group = connected_components(arrivals, connection="strong")
    recurrent = ~np.isin(group, group[tails[group[tails] != group[heads]]])
    return visible[recurrent], beliefs[recurrent], shares[recurrent] / shares[recurrent].sum()
