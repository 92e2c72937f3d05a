"""Work that is shared among threads is all done, once, and fails as it would on one thread."""

import multiprocessing
import threading
import weakref

import numpy as np
import pytest

from inv_envs.agents.catalog import family_of
from inv_envs.agents.core import threads
from inv_envs.agents.core.resources import Resources
from inv_envs.agents.core.threads import in_parallel, thread_count
from inv_envs.agents.random_yield.exact.overlap import overlap
from inv_envs.models.dual_sourcing.model import DualSourcing
from inv_envs.models.lost_sales.model import LostSales
from inv_envs.models.perishable.model import Perishable


def meet(count=2):
    """Returns only if that many threads are in one call at once."""
    barrier = threading.Barrier(count, timeout=60)
    assert len(set(in_parallel(lambda *_: barrier.wait(), count))) == count


@pytest.mark.parametrize("count", [1, 2, 5, 64])
def test_the_pieces_cover_the_items_once_and_in_order(monkeypatch, count):
    monkeypatch.setenv("INV_ENVS_THREADS", str(count))
    rng = np.random.default_rng(count)
    for items in [0, 1, 2, 3, *rng.integers(4, 3000, 10).tolist()]:
        for operations in (0, 2.5e5, 1e7, 1e12, np.inf):
            pieces = in_parallel(range, items, operations=operations)
            assert [each for piece in pieces for each in piece] == list(range(items))


def test_large_work_gets_all_threads_and_small_work_stays_with_the_caller(monkeypatch):
    monkeypatch.setenv("INV_ENVS_THREADS", "3")
    meet(3)
    assert in_parallel(lambda *_: threading.get_ident(), 100, operations=1e4) == [threading.get_ident()]


def test_the_first_error_is_raised_whichever_thread_meets_it(many_threads):
    def work(first, last):
        for item in range(first, last):
            if item >= 40:
                raise ValueError(f"item {item}")

    many_threads()
    for _ in range(20):
        with pytest.raises(ValueError, match="item 40"):
            in_parallel(work, 100)


def test_an_idle_thread_keeps_no_table_alive(many_threads):
    many_threads()
    table = np.zeros(10)
    alive = weakref.ref(table)
    in_parallel(lambda first, last, values: values[first:last].sum(), 10, table)
    del table
    assert alive() is None


def test_the_caller_works_alone_where_no_thread_can_start(monkeypatch, many_threads):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    many_threads()
    monkeypatch.setattr(threads, "_helpers", threads._Helpers())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert sum(in_parallel(lambda first, last: last - first, 50)) == 50


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own(many_threads):
    many_threads()
    meet(3)
    child = multiprocessing.get_context("fork").Process(target=meet)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_default_is_a_containers_share_of_the_cores(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(97)), raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    assert thread_count() == 4


@pytest.mark.parametrize("lanes", [2, 3])
def test_overlapped_slices_read_what_they_would_one_after_the_other(many_threads, lanes):
    slices, stored, read = 12, [], []

    def back_up(lane, number, first, last):
        np.linalg.eigvals(np.ones((20, 20)))  # Lets the other threads run.
        read.extend((number, part, part in stored) for part in range(first, last))

    many_threads()
    overlap(slices, lanes, back_up, lambda lane, number: stored.append(number))
    assert stored == list(range(slices))
    assert sorted(read) == [(number, part, part < number) for number in stored for part in stored]


def test_a_failed_slice_leaves_no_thread_waiting(many_threads):
    def store(lane, number):
        if number == 3:
            raise KeyboardInterrupt

    many_threads()
    with pytest.raises(KeyboardInterrupt):
        overlap(12, 3, lambda *_: None, store)


@pytest.mark.parametrize("discount", [None, 0.9])
@pytest.mark.parametrize(
    "model",
    [
        LostSales(lead_time=1),
        LostSales(lead_time=4, demand="poisson(2)"),
        Perishable(shelf_life=2, lead_time=2, demand="poisson(1)", lifo_demand="poisson(1)"),
        DualSourcing(regular_lead_time=2, failure_rate=0.1),
    ],
    ids=["by rows", "in groups", "in stages", "general"],
)
def test_a_solver_gives_the_same_bits_on_any_number_of_threads(monkeypatch, many_threads, model, discount):
    monkeypatch.setattr("inv_envs.agents.lost_sales.exact.GROUPED_TERMS", 0)
    monkeypatch.setattr("inv_envs.agents.perishable.family.GENERAL_TRANSITIONS", 0)
    alone = family_of(model).solve(discount, Resources())
    many_threads()
    shared = family_of(model).solve(discount, Resources())
    for name in ("lower", "upper", "stationary_value", "details"):
        assert getattr(shared, name) == getattr(alone, name)
    for name in alone.arrays.keys() - {"members"}:  # A hash table, filled in any order.
        np.testing.assert_array_equal(shared.arrays[name], alone.arrays[name])
