"""A solve limits BLAS's threads, and leaves them as it found them."""

from threadpoolctl import threadpool_info, threadpool_limits

from smpc import solve
from smpc.solvers.threads import one_thread
from tests.problems import bundled


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_of_overlapping_solves_lifts_the_limit():
    with threadpool_limits(2):
        before, first, second = threads(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        solve(bundled("double-integrator"))
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before
