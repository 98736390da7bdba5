"""The failures that a user can mend. Their messages name the cause and never hold a personal value."""


class UndercountError(Exception):
    """A failure with a known cause: the command prints one message and no traceback."""

    exit_code = 1


class InputError(UndercountError, ValueError):
    """Bad configuration or input."""

    exit_code = 2


class NoEstimateError(InputError):
    """The data give the model no finite, unique estimate."""
