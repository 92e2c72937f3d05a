"""A sweep by slices on several threads, with exactly the result of taking one slice after the other.

A slice takes a millisecond or so, which is too little to share: threads would spend as long meeting up. But
from lead time 4 on, slices hardly depend on each other. Split a slice's blocks into *parts* by the second
oldest order in `rest`. Part p then reads only what slice p stores. So each thread takes whole slices, and
leaves until last the parts whose slices other threads are still working on.
"""

import itertools
import threading
from collections.abc import Callable

from inv_envs.agents.core.threads import in_parallel, threads_for

MAX_LANES = 3
"""The slices are stored one after the other, which takes about a third of their time."""
_SHARED_ENTRIES = 3e7
"""A slice of this size, over the square of the number of threads, is better shared among them."""


def lane_count(entries: int) -> int:
    """How many slices of this size to work on at once."""
    threads = threads_for(3 * entries)
    return min(threads, MAX_LANES) if entries * threads**2 < _SHARED_ENTRIES else 1


def overlap(
    slices: int, lanes: int, back_up: Callable[[int, int, int, int], None], store: Callable[[int, int], None]
) -> None:
    """For each slice, call `back_up(lane, slice, first part, last part)`, and then `store(lane, slice)`.

    No two threads have the same lane. A slice reads the parts before its own after their slices are stored,
    and all others before.
    """
    taken, stored = itertools.count(), [threading.Event() for _ in range(slices)]

    def work(lane: int, _: int) -> None:
        try:
            while (number := next(taken)) < slices:
                ready = max(number - lanes + 1, 0)
                back_up(lane, number, number, slices)
                back_up(lane, number, 0, ready)
                if number:
                    stored[number - 1].wait()
                back_up(lane, number, ready, number)
                store(lane, number)
                stored[number].set()
        except BaseException:  # As after Ctrl-C, the other threads must not wait for good.
            for event in stored:
                event.set()
            raise

    in_parallel(work, lanes)
