"""Making an agent's own random draws repeat with the seed of the score."""

import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np


def agent_stream(seed: int) -> np.random.SeedSequence:
    """The source of an agent's sampled actions. It is independent of the envs' draws under that seed."""
    return np.random.SeedSequence(seed).spawn(2)[1]


@contextmanager
def seeded_globals(seed: int, action_spaces: Iterable[Any] = ()) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and those behind `action_space.sample()`.

    All are put back afterwards, so that a score in the middle of a training run does not change that run.
    """
    words = agent_stream(seed).spawn(1)[0].generate_state(4).tolist()
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        random.seed(words[0])
        stack.callback(np.random.set_state, np.random.get_state())
        np.random.seed(words[1])
        if (torch := sys.modules.get("torch")) is not None:
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            for generator in (torch.default_generator, *(torch.cuda.default_generators[i] for i in devices)):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(words[2])
        for space in action_spaces:
            if hasattr(space, "_np_random"):
                stack.callback(setattr, space, "_np_random", space._np_random)
                space._np_random = np.random.default_rng(words[3])
        yield
