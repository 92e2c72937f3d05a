"""The backup of one slice of the table, or of all of it: its memory, and the calls of its three kernels."""

from threading import get_ident

import numpy as np

from inv_envs.agents.core.threads import in_parallel
from inv_envs.agents.random_yield.exact.layout import Layout
from inv_envs.agents.random_yield.exact.simd import SIMD_WIDTH, aligned_zeros
from inv_envs.agents.random_yield.exact.sweep import Problem, Scratch, back_up, settle, thin
from inv_envs.arrays import Array, Floats


class Backup:
    """The new values of `span` values of `rest`: `fill` them, take them `thinned`, and `settle` them.

    Each of these steps runs on all threads if `shared`, and otherwise on the caller's alone.

    Attributes:
        out: The values, as `[arriving, next, rest, level]`.
    """

    def __init__(self, layout: Layout, span: int, shared: bool) -> None:
        self.layout, self.span = layout, span
        self.out = aligned_zeros((*layout.shape[:2], span, layout.width))
        self._flat, self._operations = self.out.reshape(-1), self.out.size if shared else 0
        levels = np.arange(layout.width) - layout.levels
        self._padding = np.where([levels < layout.tracked, levels < 0], 0.0, np.nan).reshape(-1)
        self._scratch: dict[int, Scratch] = {}
        self._risks = {rate: layout.survivors(rate) for rate in set(layout.model.rates) if layout.tracked}

    def fill(
        self,
        problem: Problem,
        future: Array,
        origin: int,
        first: int,
        last: int,
        choices: Array | None,
        runs: Array | None,
    ) -> None:
        """Back up the values of `rest` from `origin + first` up to `origin + last`."""
        codes, binomial = self.layout.shape[1], self.layout.model.binomial
        grain = codes if binomial else 1  # Pascal's rule runs through a block's tracked codes.
        tables = future.reshape(-1), self._flat, origin, self.span, choices, runs, binomial or None

        def work(begin: int, end: int) -> None:
            thread, skipped = get_ident(), first * codes
            scratch = self._scratch.get(thread) or self._scratch.setdefault(thread, Scratch.of(problem))
            back_up(skipped + begin * grain, skipped + end * grain, problem, scratch, *tables)

        if first < last:
            in_parallel(work, (last - first) * codes // grain, operations=3 * self._operations)

    def thinned(self) -> Floats:
        """The flat values after a period's risk to all the tracked orders that vary within them."""
        layout, model, flat = self.layout, self.layout.model, self._flat
        if model.lead_time == 1:
            return self._as_arrivals(self.out[:, 0, 0])
        if layout.tracked:
            _, codes, rests, width = layout.shape
            inners = [codes**age for age in range(model.lead_time - 2)] + [self.span]
            for age, (rows, rate) in enumerate(zip(inners, model.rates, strict=False)):
                if rate < 1 and not (self.span < rests and age == model.lead_time - 3):
                    arguments = flat, rows, width, layout.untracked, self._risks[rate]
                    operations = self._operations * (layout.tracked / 4 if model.binomial else 0.5)
                    in_parallel(thin, flat.size // (codes * width), *arguments, operations=operations)
        return flat

    def _as_arrivals(self, rows: Floats) -> Floats:
        """At lead time 1 the order now placed is also the next to arrive."""
        layout = self.layout
        future = np.pad(rows, [(0, layout.tracked), (0, 0)])
        if layout.tracked:
            windows = np.lib.stride_tricks.sliding_window_view(rows[0], layout.levels)
            arrivals = self._risks[layout.model.rates[0]][1:] @ windows[: layout.tracked + 1]
            future[layout.untracked + 1 :, : layout.levels] = arrivals
        return future.reshape(-1)

    def settle(
        self, values: Floats, future: Array, origin: int, gain: float, kept: float, step: float
    ) -> list[Floats]:
        """Store the `thinned` values. Returns arrays of the `extremes` of the kernel `settle`."""
        _, codes, rests, width = self.layout.shape
        place, table = (codes * self.span, self.span, rests, origin, gain, kept, step), future.reshape(-1)

        def work(first: int, last: int) -> Floats:
            extremes = np.empty(3 * SIMD_WIDTH)
            settle(first, last, values, table, self._padding, extremes, *place)
            return extremes

        return in_parallel(work, values.size // width, operations=self._operations)
