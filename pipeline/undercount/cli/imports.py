"""A quick start for the commands whose time is mostly that of importing pandas."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """Imports make many objects and no garbage. To search them, then and at exit, is a fifth of a fit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
