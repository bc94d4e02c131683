"""Fill the HTML templates."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

import experiments.report.dispersion as dispersion
import experiments.report.tables as tables
import experiments.report.words as words
from experiments.findings import Findings

# Autoescaping keeps every name that a user typed as text.
_TEMPLATES = Environment(
    loader=PackageLoader("experiments.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def fill(template: str, study: Findings, **content: Any) -> str:
    """The HTML of `template` for `study`."""
    page = _TEMPLATES.get_template(template)
    return page.render(study=study, tables=tables, dispersion=dispersion, words=words, **content)
