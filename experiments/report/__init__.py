"""A study as one self-contained HTML page, and its figures as files."""

from experiments.report.writing import notebook_html, write_report

__all__ = ["notebook_html", "write_report"]
