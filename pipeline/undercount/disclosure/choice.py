"""Which perturbation table and which secret protect a release."""

import os
from collections.abc import Callable

from undercount.disclosure.ptable import PerturbationTable, built_table
from undercount.disclosure.ptable_file import parse_ptable
from undercount.disclosure.secret import VARIABLE, Marks, Secret, given_secret
from undercount.errors import InputError
from undercount.fit_options import Noise


def chosen_table(noise: Noise, ptable: str | None, read: Callable[[str], bytes]) -> PerturbationTable:
    """The office's own if `ptable` names one, unless the noise is switched off."""
    if ptable is None or not noise.max_noise:
        return built_table(noise.max_noise, noise.variance, noise.threshold)
    noise.check_beside_ptable()
    return parse_ptable(read(ptable), ptable)


def runs_secret(
    marks: Marks,
    table: PerturbationTable,
    key_env: str | None,
    kept: str | None,
    refusal: Callable[[str], InputError],
) -> Secret | None:
    """The secret for further figures of a finished run. None if the run left no mark and none is at hand.

    Any secret or table but that of the run's report is refused, as two kinds of noise can be averaged.
    `kept` is the secret in the run's folder, and `refusal` puts the run's name before a text.
    """
    if marks.table not in ("", table.digest):
        raise refusal(
            "has a report with another perturbation table, so a cell would get two kinds of noise. Use that "
            "report's ptable, or its max_noise, variance and threshold; or run it again"
        )
    variable = key_env or VARIABLE
    if not marks.secret:
        return given_secret(key_env) or (Secret(kept) if kept else None)
    for text in filter(None, [os.environ.get(variable), kept]):
        if (secret := Secret(text)).mark == marks.secret:
            return secret
    # This refuses a `key_env` that names no variable without quoting it, as it may be the secret itself.
    given_secret(key_env)
    raise refusal(f"was protected with another secret. Set {variable} to that one")
