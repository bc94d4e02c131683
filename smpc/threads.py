"""Keep BLAS to one thread while solving.

NumPy and SciPy each bring a pool of threads that spin while they wait. A recursion that alternates
between the two on small matrices runs several times slower with them than without.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)
_owner = threading.Lock()


@contextmanager
def one_thread(every_pool: bool = False) -> Iterator[None]:
    """`every_pool` includes OpenMP, and the libraries that a user's code has loaded since.

    The limit is the whole process's, and only the thread that set it can lift it. So a solve that
    begins under another's limit leaves it alone.
    """
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        pools = ThreadpoolController() if every_pool else _pools()
        with pools.limit(limits=1, user_api=None if every_pool else "blas"):
            yield
    finally:
        _owner.release()
