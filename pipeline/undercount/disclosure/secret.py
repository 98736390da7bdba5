"""The office's secret, from which all noise follows."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from undercount.errors import InputError

VARIABLE = "UNDERCOUNT_SECRET"
# In a run folder. It lies outside work/, which people delete.
FOLDER = "record_keys"
SECRET_FILE = f"{FOLDER}/secret"
# The marks of the secret and, on a second line, of the perturbation table behind the folder's report.
MARK_FILE = f"{FOLDER}/mark"
KEY_RANGE = 2**32
"""Record keys and cell keys are whole numbers below this."""

# Published noise rests on these and on every hash below, so none may ever change.
_SALT, _ROUNDS = b"undercount record keys", 100_000


class Secret:
    """Holds only a stretched digest of the text, and shows nothing of it."""

    def __init__(self, text: str) -> None:
        self._key = _stretched(text.strip())

    def __repr__(self) -> str:
        return "Secret(...)"

    @property
    def mark(self) -> str:
        """Tells two secrets apart. No key can be worked out from it."""
        return self._digest(b"mark").hex()

    @property
    def for_records(self) -> str:
        """The key of the hash that makes record keys: all that Spark gets."""
        return self._digest(b"records").hex()

    def keys(self, names: Iterable[object]) -> np.ndarray:
        """A row of eight independent keys for each name, which is anything that JSON can hold."""
        digests = b"".join(self._digest(json.dumps(name).encode()) for name in names)
        return np.frombuffer(digests, "<u4").reshape(-1, 8).astype(np.int64)

    def key(self, *name: object) -> int:
        return int(self.keys([name])[0, 0])

    def _digest(self, message: bytes) -> bytes:
        return hashlib.blake2b(message, key=self._key, digest_size=32).digest()


@lru_cache(maxsize=4)
def _stretched(text: str) -> bytes:
    """Slow on purpose: a fingerprint must not let anyone try out many guesses."""
    return hashlib.pbkdf2_hmac("sha256", os.fsencode(text), _SALT, _ROUNDS)


def given_secret(key_env: str | None = None) -> Secret | None:
    """From the variable that the office named, or else from the usual one if that is set."""
    if text := os.environ.get(key_env or VARIABLE, "").strip():
        return Secret(text)
    if key_env:
        # Its name is left out, in case the secret itself was written there.
        raise InputError(
            "disclosure.key_env: the environment variable that it names is not set, or is empty. "
            "Set it to the office's secret"
        )
    return None


class Marks(NamedTuple):
    """Those in `MARK_FILE`. The table's is empty until there is a report."""

    secret: str
    table: str


def marks_in(data: bytes) -> Marks:
    of_secret, _, of_table = data.decode(errors="replace").partition("\n")
    return Marks(of_secret, of_table)


def random_text() -> str:
    return secrets.token_hex(32)


def checked_text(data: bytes, path: str) -> str:
    """Of a file in `FOLDER`, which holds 64 hexadecimal digits."""
    text = data.decode(errors="replace").strip()
    if len(text) != len(random_text()) or set(text) - set("0123456789abcdef"):
        raise InputError(
            f"{path} is damaged. Restore it, or delete it if nothing was published with its noise"
        )
    return text
