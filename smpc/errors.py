"""The errors that smpc raises on purpose. Anything else is a bug."""


class SmpcError(Exception):
    """Base of every error below. Its message is written for the user."""


class InputError(SmpcError, ValueError):
    """A value is malformed. `field` names it and `cause` says what is wrong."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(field, cause)
        self.field = field
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.field}: {self.cause}"


class InfeasibleError(SmpcError):
    """The problem is well formed, but no policy meets its constraints."""


class SolverError(SmpcError):
    """A solver produced neither a verified plan nor evidence that none exists."""
