"""The time that a sparse Markov chain spends in each state, for chains that may be too large to factorise."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from inv_envs.agents.core.markov import MarkovChain
from inv_envs.agents.core.resources import Resources, Size, count
from inv_envs.arrays import Floats, Ints

__all__ = ["expected_visits", "long_run_shares"]

_QUICK_FLOPS, _MOST_FLOPS = 1e9, 1e12
"""A factorisation is the first choice up to the one, and the last resort up to the other."""
_MOST_ITERATIONS, _MOST_PRODUCTS = 20_000, 5e10
_TOLERANCE = 1e-10
_STEP = 0.8
"""The probability of moving in one iteration. A chain that always moved would never settle if periodic."""


def expected_visits(transitions: sparse.csr_array, start: Floats, periods: int) -> Floats:
    """The expected number of the first `periods` periods that begin in each state."""
    visits = np.zeros(start.size)
    for _ in range(periods):
        visits, start = visits + start, start @ transitions
    return visits


def long_run_shares(
    transitions: sparse.csr_array, start: Floats, reward: Floats, resources: Resources
) -> Floats:
    """The share of all periods that is spent in each state, from the distribution `start`.

    Where the chain is iterated, bounds on the long-run average of `reward[state]` say when to stop.

    Raises:
        TooLargeError: If the chain both mixes too slowly to iterate and is too large to factorise.
    """
    classes, shares = _closed_classes(transitions), np.zeros(start.size)
    kept = np.arange(start.size)
    if classes.max() == 0:  # It ends up there from any start, however rarely it takes the way.
        kept = np.flatnonzero(classes == 0)
        transitions, start = transitions[kept][:, kept], np.full(kept.size, 1 / kept.size)
    band = _bandwidth(transitions)
    flops = kept.size * band**2
    found = (
        None
        if flops <= _QUICK_FLOPS
        else _iterate(transitions, start, reward[kept], classes[kept], resources)
    )
    if found is None and flops <= _MOST_FLOPS:
        resources.require(
            Size(24 * kept.size * band, f"the LU factors of a chain of {count(kept.size)} states")
        )
        try:
            found = MarkovChain(transitions).long_run_shares(start)
        except RuntimeError:  # It is singular in floating point.
            found = None
    if found is None or not abs(found.sum() - 1) < 1e-6:
        cause = (
            f"the Markov chain of {count(kept.size)} states mixes too slowly for its steady state to be found"
        )
        resources.require(Size(math.inf, cause))
    shares[kept] = found
    return shares


def _closed_classes(transitions: sparse.csr_array) -> Ints:
    """The number of each state's recurrent class, and -1 for a transient state."""
    groups, group = connected_components(transitions, connection="strong")
    tails = np.repeat(group, np.diff(transitions.indptr))
    closed = np.ones(groups, bool)
    closed[tails[tails != group[transitions.indices]]] = False
    return np.where(closed, closed.cumsum() - 1, -1)[group]


def _bandwidth(transitions: sparse.csr_array) -> float:
    """The usual reach of a row once the states are well ordered, which is about its length in LU factors."""
    if transitions.nnz > 2e7:  # Ordering it would take longer than iterating it usually does.
        return float(transitions.shape[0])
    place = np.argsort(reverse_cuthill_mckee(sparse.csr_array(transitions + transitions.T), True))
    reach = np.abs(np.repeat(place, np.diff(transitions.indptr)) - place[transitions.indices])
    return float(np.maximum.reduceat(reach, transitions.indptr[:-1]).mean()) + 1


def _iterate(
    transitions: sparse.csr_array, shares: Floats, reward: Floats, classes: Ints, resources: Resources
) -> Floats | None:
    """Power iteration; None if it does not settle.

    A class's long-run average lies between the least and the largest expected reward, some periods ahead, of
    its states. So a chain that only seems settled, being stuck in one part of a class, is not accepted.
    """
    members = np.argsort(classes, kind="stable")[np.count_nonzero(classes < 0) :]
    firsts = np.flatnonzero(np.diff(classes[members], prepend=-1))
    ahead, rounding = reward, 1e-14 * np.abs(reward).max()
    for iteration in range(min(_MOST_ITERATIONS, int(_MOST_PRODUCTS / transitions.nnz))):
        change = shares @ transitions - shares
        shares, ahead = shares + _STEP * change, ahead + _STEP * (transitions @ ahead - ahead)
        if max(np.abs(change).sum(), shares[classes < 0].sum()) < _TOLERANCE:
            spans = np.maximum.reduceat(ahead[members], firsts) - np.minimum.reduceat(ahead[members], firsts)
            error = spans.max() + abs(shares @ (reward - ahead))
            if error <= _TOLERANCE * (shares @ np.abs(reward)) + rounding:
                return shares
        resources.report(f"Finding the steady state of {count(shares.size)} states: iteration {iteration:,}")
    return None
