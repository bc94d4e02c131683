"""Which releases of Numba fit. The kernels extend its private classes, so others may not."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from smpc.errors import SmpcError

OLDEST, NEWEST = (0, 61), (0, 68)  # as in pyproject.toml
_REMEDY = 'Install one that fits, with: pip install "numba=={}.{}.*"'.format(*NEWEST)


@contextmanager
def fitting_numba() -> Iterator[None]:
    """Refuse a Numba that is untried, and explain a failure to import or compile inside."""
    version = "as installed"
    try:
        import numba

        version = numba.__version__
        if not OLDEST <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= NEWEST:
            known = "{}.{} to {}.{}".format(*OLDEST, *NEWEST)
            raise SmpcError(f"the re-solver needs Numba {known}, but this is {version}. {_REMEDY}")
        yield
    except (SmpcError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        text = f"the re-solver cannot be compiled by Numba {version} ({cause}). {_REMEDY}"
        raise SmpcError(text) from error
