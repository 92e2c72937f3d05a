"""Whether a model's `start` and its own `draw` are random in the way that the core relies on."""

import itertools

import numpy as np

from inv_envs.core.model import ByRegime, Model
from inv_envs.inputs.distribution import Distribution
from inv_envs.jit.digest import draws_random_numbers

__all__ = ["disagreement", "own_generator", "shared_draw"]

_STEPS, _ENVS = 64, 2048
_STANDARD_ERRORS = 6.5
_MOST_ENTRIES = 2**21
_BATCH, _VARIANCE_RATIO = 32, 6.0
"""The variance between batches over that within them is about 1 for independent envs, and all but never 6."""


def own_generator(model: Model) -> str | None:
    """Which of `start` and `draw` has randomness that the seed does not control, if a sample shows it.

    Either one seed gives two results, or a generator with a fixed seed gives the same column for two seeds.
    """
    envs = max(2**16 // (len(model.dynamics.observed) + model.dynamics.hidden), _BATCH)
    samplers = {"start": lambda rng: model.start(rng, envs)}
    if type(model).draw is not Model.draw:
        samplers["draw"] = lambda rng: model.draw(rng, 1, envs)[0]
    for method, sampler in samplers.items():
        first, again, other = (np.nan_to_num(sampler(np.random.default_rng(seed))) for seed in (0, 0, 1))
        unseeded = (first != again).any(axis=0)
        fixed = (first != first[0]).any(axis=0) & (first == other).all(axis=0)
        if fixed.any() and draws_random_numbers(getattr(type(model), method)):
            unseeded |= fixed
        if unseeded.any():
            return (
                f"its `{method}` has randomness in column {unseeded.argmax()} that does not come from `rng`. "
                "Take every random number from that argument, not from np.random or a generator of your own."
            )
    return None


def shared_draw(model: Model, batches: int = 256) -> str | None:
    """Which of `start` and `draw` gives all envs of a batch one random number, if a seeded sample shows it.

    A batch is then a single sample, however large, and every interval that rests on one is wrong.
    """
    rng, width = np.random.default_rng(0), len(model.dynamics.observed) + model.dynamics.hidden
    batches = min(batches, max(_MOST_ENTRIES // (_BATCH * width), 32))
    samples = {"start": np.array([model.start(rng, _BATCH) for _ in range(batches)], float)}
    if type(model).draw is not Model.draw:
        samples["draw"] = np.concatenate([model.draw(rng, 2, _BATCH) for _ in range(32)])
    for method, sample in samples.items():
        values = np.where(np.isfinite(sample), sample, 0.0)
        values = values - values[0, 0]  # So that a constant column has no variance, even by rounding.
        between, within = values.mean(axis=1).var(axis=0, ddof=1), values.var(axis=1, ddof=1).mean(axis=0)
        if (shared := _BATCH * between > _VARIANCE_RATIO * within).any():
            return (
                f"its `{method}` draws column {shared.argmax()} once for the whole batch. Draw a number for "
                "each env, as in rng.integers(5, size=envs)."
            )
    return None


def disagreement(model: Model) -> str | None:
    """How a seeded sample of `draw` contradicts `Dynamics.noise`, if it does.

    The sample shows a probability that is wrong by about 0.01, or a correlation of 0.02.
    """
    noise = model.dynamics.noise
    if noise is None or type(model).draw is Model.draw:
        return None
    block = np.asarray(model.draw(np.random.default_rng(0), _STEPS, _ENVS), float)
    if block.shape != (_STEPS, _ENVS, len(noise)):
        return f"its own `draw` does not give the {len(noise)} column(s) of its declared noise."
    size, scores = _STEPS * _ENVS, []
    for column, declared in enumerate(noise):
        values = block[..., column]
        if isinstance(declared, ByRegime):  # It needs uniform numbers, whose hundredths are equally likely.
            values, declared = np.floor(100 * values), Distribution((0.01,) * 100)
        if np.isin(values, np.flatnonzero(declared.pmf)).all():
            cdf = np.bincount(values.astype(np.int64).ravel(), minlength=declared.pmf.size).cumsum() / size
            spread = np.sqrt(declared.cdf * (1 - declared.cdf) / size) + 2 / size
            if (np.abs(cdf - declared.cdf) <= _STANDARD_ERRORS * spread).all():
                # The normal limit of a correlation needs more than a few rare events.
                if declared.pmf.max() < 0.98:
                    ranks = (declared.cdf - declared.pmf / 2)[values.astype(np.int64)]
                    scores.append((column, (ranks - ranks.mean()) / ranks.std()))
                continue
        return f"its own `draw` does not follow its declared noise in column {column}."
    for (one, first), (other, second) in itertools.product(scores, repeat=2):
        together = (first * second).mean() if one != other else 0.0
        if max(abs(together), abs((first[1:] * second[:-1]).mean())) > _STANDARD_ERRORS / size**0.5:
            return f"its own `draw` is not independent in column {one}, as declared noise must be."
    return None
