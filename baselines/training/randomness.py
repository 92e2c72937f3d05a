"""The global random generators of Python, NumPy and torch, on which users' learners often rely."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

__all__ = ["global_generators"]


@contextmanager
def global_generators(seed: int) -> Iterator[None]:
    """Seed them for the block, and then put them back as they were. It does not import torch."""
    torch = sys.modules.get("torch")
    saved = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)
    if torch:
        torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])
        if torch:
            torch.set_rng_state(saved[2])
