"""Point at the line of a user's code that raised."""

import traceback
from pathlib import Path

from experiments.user_code.fingerprint import is_user_file


def describe_failure(error: BaseException) -> str:
    """What was raised, and at which line of the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_user_file(frame.filename)]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"raised {type(error).__name__}: {error}{where}"
