"""What a scenario says that changes no trial."""

from collections.abc import Mapping
from typing import Any


def without_labels(document: Mapping[str, Any]) -> dict[str, Any]:
    """`document` without a discrete plant's `dt`, and without outputs that nothing refers to.

    Release 0.1.0 stored a `Problem` from Python without these, and its folders still resume.
    """
    bare = dict(document)
    if bare["plant"].get("continuous") is False and "dt" in bare["plant"]:
        bare["plant"] = {k: v for k, v in bare["plant"].items() if k not in ("continuous", "dt")}
    constrained = any(entry.get("on") == "output" for entry in bare.get("constraints", ()))
    if not constrained and "Q_output" not in bare["cost"]:
        bare.pop("outputs", None)
    return bare
