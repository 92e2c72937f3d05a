"""Seeding the generators that users' agents and learners draw from without being given one."""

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
def global_generators(seed: int, action_spaces: Iterable[Any] = ()) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch, and those behind `action_space.sample()`.

    All are put back afterwards, so that a score in the middle of a training run does not change that run.
    It does not import torch.
    """
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        random.seed(seed)
        stack.callback(np.random.set_state, np.random.get_state())
        np.random.seed(seed)
        if (torch := sys.modules.get("torch")) is not None:
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
            for generator in (torch.default_generator, *(torch.cuda.default_generators[i] for i in devices)):
                stack.callback(generator.set_state, generator.get_state())
                generator.manual_seed(seed)
        for space in action_spaces:
            if hasattr(space, "_np_random"):
                stack.callback(setattr, space, "_np_random", space._np_random)
                space._np_random = np.random.default_rng(seed)
        yield
