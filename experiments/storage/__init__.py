"""The study folder, as docs/study-format.md describes it."""
