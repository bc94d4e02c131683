"""A solve limits BLAS's threads, and leaves them as it found them."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

from threadpoolctl import threadpool_info, threadpool_limits

from smpc import solve
from smpc.threads import one_thread
from tests.problems import bundled


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_solves_that_overlap_in_two_threads():
    with threadpool_limits(2):
        before = threads()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for order in permutations(range(2)):
            solves = [(pool, one_thread()) for pool in (first, second)]
            outside = threads()
            for pool, limit in solves:
                pool.submit(limit.__enter__).result()
            assert threads() == {1}
            for pool, limit in (solves[i] for i in order):
                pool.submit(limit.__exit__, None, None, None).result()
            assert threads() == outside
    with threadpool_limits(2):
        solve(bundled("double-integrator"))
        assert threads() == before
