"""States are integer keys. A bitset with rank queries maps them to array indices.

A key's rank is the number of smaller keys in the set, so value arrays need entries only for reachable states.
Keys are grouped into pages of 64. A slot of the table holds a page's number, one bit per key, and the count
of members in all earlier pages. The table is a hash table while few pages are used, and is indexed directly
once that takes little more memory. Consecutive keys have consecutive ranks, which the Bellman backup relies
on.
"""

import numpy as np

from inv_envs.arrays import Ints
from inv_envs.jit.compile import kernel
from inv_envs.jit.numba_private import NO_REFCOUNT

PAGE, BITS, BEFORE = range(3)
_EMPTY = -1
_SCATTER = np.uint64(0x9E3779B97F4A7C15)
_FIRST_SLOTS = 2**14


class StateSet:
    """A set of integer keys in `range(box)`.

    Attributes:
        table: `[slot, (PAGE, BITS, BEFORE)]`.
        pages: How many slots are in use.
    """

    def __init__(self, box: int, table: Ints | None = None) -> None:
        self._all_pages = box // 64 + 1
        self.table = self._blank(self._slots_for(0)) if table is None else table
        self.pages = 0

    @property
    def shift(self) -> int:
        """The bit shift of the multiplicative hash from page to slot; 0 for direct indexing."""
        return 0 if len(self.table) == self._all_pages else 65 - len(self.table).bit_length()

    @property
    def room(self) -> int:
        """How many more pages fit."""
        return len(self.table) // 2 - self.pages if self.shift else 2**62

    def bytes_for(self, pages: int) -> int:
        """The size of the table that `reserve` would build."""
        return 0 if pages <= self.room else 24 * self._slots_for(self.pages + pages)

    def reserve(self, pages: int) -> None:
        """Make room for that many more pages."""
        if pages > self.room:
            old, self.table = self.table, self._blank(self._slots_for(self.pages + pages))
            _move(old, self.table, self.shift)

    def add(self, keys: Ints) -> None:
        """Add keys."""
        self.reserve(keys.size)
        self.pages += _add(self.table, self.shift, keys)

    def close(self) -> int:
        """Compute the ranks once all keys are added, and return the number of keys."""
        used = np.flatnonzero(self.table[:, PAGE] != _EMPTY)
        return _count(self.table, used[np.argsort(self.table[used, PAGE])])

    def ranks(self, keys: Ints) -> Ints:
        """The rank of each key, in any shape; -1 for a key that is not in the set."""
        return _ranks(self.table, self.shift, keys.ravel()).reshape(keys.shape)

    def _slots_for(self, pages: int) -> int:
        slots = max(1 << (2 * pages).bit_length(), _FIRST_SLOTS)
        return self._all_pages if self._all_pages <= 4 * slots else slots

    @staticmethod
    def _blank(slots: int) -> Ints:
        table = np.zeros((slots, 3), np.int64)
        table[:, PAGE] = _EMPTY
        return table


@kernel(inline="always")
def slot_of(table: Ints, shift: int, page: int) -> int:
    """The slot that holds a page, or the empty slot where it would be inserted."""
    slot = page
    if shift:
        slot = np.int64((np.uint64(page) * _SCATTER) >> np.uint64(shift))  # type: ignore[assignment]
        while table[slot, PAGE] != page and table[slot, PAGE] != _EMPTY:
            slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel(**NO_REFCOUNT)
def _ones(word: int) -> int:
    """Population count. The compiler recognizes this form and emits one instruction."""
    bits = np.uint64(word)
    bits -= (bits >> np.uint64(1)) & np.uint64(0x5555555555555555)
    bits = (bits & np.uint64(0x3333333333333333)) + ((bits >> np.uint64(2)) & np.uint64(0x3333333333333333))
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((bits * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@kernel(inline="always")
def rank_of(table: Ints, shift: int, key: int) -> int:
    """The rank of a member."""
    slot = np.uint64(slot_of(table, shift, key >> 6))  # Unsigned, to skip Numba's negative-index check.
    return table[slot, BEFORE] + _ones(table[slot, BITS] & ~(-1 << (key & 63)))


@kernel(**NO_REFCOUNT)
def _add(table: Ints, shift: int, keys: Ints) -> int:
    pages = 0
    for key in keys:
        slot = slot_of(table, shift, key >> 6)
        pages += table[slot, PAGE] == _EMPTY
        table[slot, PAGE] = key >> 6
        table[slot, BITS] |= 1 << (key & 63)
    return pages


@kernel(**NO_REFCOUNT)
def _move(old: Ints, table: Ints, shift: int) -> None:
    for each in range(len(old)):
        if old[each, PAGE] != _EMPTY:
            slot = slot_of(table, shift, old[each, PAGE])
            table[slot, PAGE], table[slot, BITS] = old[each, PAGE], old[each, BITS]


@kernel(**NO_REFCOUNT)
def _count(table: Ints, slots: Ints) -> int:
    members = 0
    for slot in slots:
        table[slot, BEFORE] = members
        members += _ones(table[slot, BITS])
    return members


@kernel
def _ranks(table: Ints, shift: int, keys: Ints) -> Ints:
    ranks = np.empty(keys.size, np.int64)
    for each, key in enumerate(keys):
        member = key >= 0 and table[slot_of(table, shift, key >> 6), BITS] >> (key & 63) & 1 == 1
        ranks[each] = rank_of(table, shift, key) if member else -1
    return ranks
