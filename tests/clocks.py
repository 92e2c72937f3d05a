"""Stand-ins for the `time` module, so that no test depends on how fast or how busy the machine is."""

import math
import threading

HANG_SECONDS = 600
"""A wait for another thread or process fails after this long. It only keeps a broken test from hanging."""


class TickingClock:
    """Each reading is one second later than the one before."""

    def __init__(self):
        self._now = 0.0

    def monotonic(self):
        self._now += 1
        return self._now

    thread_time = monotonic


class ManualClock:
    """Time passes only in `advance`, also for threads that wait on one of its events with a timeout."""

    def __init__(self):
        self._now, self._events = 0.0, []

    def monotonic(self):
        return self._now

    def event(self):
        """A stand-in for a `threading.Event` on which one thread waits again and again until it is set."""
        event = _Event(self)
        self._events = [event, *(each for each in self._events if not each.is_set)]
        return event

    def advance(self, seconds):
        """Let time pass, and return once every thread that this wakes has done its work."""
        self._settle()
        self._now += seconds
        self._settle()

    def _settle(self):
        for event in self._events:
            event.settle()


class _Event:
    def __init__(self, clock):
        self._now, self._changed = clock.monotonic, threading.Condition()
        self._wakes_at, self.is_set = -math.inf, False

    def set(self):
        with self._changed:
            self.is_set = True
            self._changed.notify_all()

    def wait(self, timeout):
        with self._changed:
            self._wakes_at = self._now() + timeout
            self._changed.notify_all()
            self._changed.wait_for(lambda: self.is_set or self._now() >= self._wakes_at)
            return self.is_set

    def settle(self):
        """Wake the thread if its timeout has passed, and return once it waits again."""
        with self._changed:
            self._changed.notify_all()
            assert self._changed.wait_for(lambda: self.is_set or self._now() < self._wakes_at, HANG_SECONDS)
