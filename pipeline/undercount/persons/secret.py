"""The key of the hash that makes ids."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from undercount.registers.profile.sample import mixed


def secret_key(samples: Sequence[pd.DataFrame], columns: Sequence[str], generation: int) -> str:
    """A digest of every register's sampled values. Manual: years.md#what-an-id-reveals

    The files' digests would not do, as the manifest publishes them. `generation` counts the runs before
    this one, so no two runs of a chain make the same id. Ids of stored runs are worked out with this
    function, so it must never change.
    """
    digest = hashlib.sha256(f"person_id {generation}".encode())
    for sample in samples:
        if values := [sample[column].to_numpy(np.int64) for column in columns if column in sample]:
            digest.update(np.sort(mixed(values)).astype("<i8").tobytes())
    return digest.hexdigest()
