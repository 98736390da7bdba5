"""The failures that a user can mend. Their messages name the cause and never hold a personal value."""

from numbers import Integral


class UndercountError(Exception):
    """A failure with a known cause: the command prints one message and no traceback."""

    exit_code = 1


class InputError(UndercountError, ValueError):
    """Bad configuration or input."""

    exit_code = 2


class UnansweredError(InputError):
    """A sample has too few answers for any figure. A run waits for more."""


class NoEstimateError(InputError):
    """The data give the model no finite, unique estimate."""


def whole_number(name: str, value: object, *, least: int) -> int:
    """The argument `name` as an int, or InputError."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
