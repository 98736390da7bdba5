"""Links small registers of people by Splink on DuckDB, with the product's one-to-one rule and bands.

The people are generated, or read from a user's file. Their keys are whole-number codes.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from splink import DuckDBAPI, Linker, SettingsCreator, block_on
from splink.comparison_library import ExactMatch

from undercount.errors import InputError
from undercount.files.names import squeeze
from undercount.files.numbers import to_numbers
from undercount.files.tables import read_table
from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE, Model
from undercount.linkage.model.one_to_one import greedy_links
from undercount.linkage.model.splink_sql import splink_sql
from undercount.schemas.bands import band_sql
from undercount.studies.simulate.linked import BAND_NAMES, Linked

SURNAMES = 5_000
COLUMNS = {
    "surname": ("surname", "lastname", "familyname", "pername2"),
    "day": ("birthday", "dobday", "dayofbirth", "day"),
    "month": ("birthmonth", "dobmon", "dobmonth", "monthofbirth", "month"),
    "date": ("birthdate", "dateofbirth", "dob", "birthday"),
    "sex": ("sex", "gender"),
}
KEYS = ("surname", "day", "month")
THRESHOLD_WEIGHT = 0.0

# Blocks on the surname with the day or the month. A pair that differs in surname never reaches the threshold.
_BLOCKED = " UNION ALL ".join(
    f"""SELECT l.row AS unique_id_l, r.record AS unique_id_r, 0 AS match_key,
    r.tf AS tf_surname_l, r.tf AS tf_surname_r,
    {", ".join(f"{side}.{key} AS {key}_{side}" for key in KEYS for side in "lr")}
    FROM earlier l JOIN new r ON l.surname = r.surname AND {rule}"""
    for rule in ("l.day = r.day", "l.month = r.month AND l.day <> r.day")
)


def generate_people(size: int, random: np.random.Generator) -> pd.DataFrame:
    """As in the register generator, the n-th commonest surname has a share that goes with 1 / (n + 20)."""
    birthdays = pd.date_range("2001-01-01", "2001-12-31")[random.integers(365, size=size)]
    surname = 20 * (1 + SURNAMES / 20) ** random.random(size)
    keys = {
        "surname": surname,
        "day": birthdays.day,
        "month": birthdays.month,
        "stratum": random.integers(2, size=size),
    }
    return pd.DataFrame({name: np.asarray(values).astype(np.int64) for name, values in keys.items()})


def read_people(path: Path, least: int) -> pd.DataFrame:
    """The file's people who have a surname, a birthday and one of the two commonest values of sex."""
    table = read_table(path)
    plain = {squeeze(name): name for name in table.columns}
    found = {key: next((plain[n] for n in names if n in plain), None) for key, names in COLUMNS.items()}
    if not (found["surname"] and found["sex"] and (found["date"] or (found["day"] and found["month"]))):
        raise InputError(
            f"{path} needs the columns surname, sex, and either birth_date or both birth_day and birth_month."
        )
    if found["day"] and found["month"]:
        day, month = (to_numbers(table[found[key]], str(path)) for key in ("day", "month"))
    else:
        dates = pd.to_datetime(table[found["date"]], errors="coerce", format="ISO8601")
        dates = dates.fillna(
            pd.to_datetime(table[found["date"]][dates.isna()], errors="coerce", format="mixed", dayfirst=True)
        )
        day, month = dates.dt.day, dates.dt.month
    sex = table[found["sex"]].str.upper()
    sex = sex.where(sex.isin(sex.value_counts().index[:2]))
    surname = table[found["surname"]].str.normalize("NFKC").str.upper()
    keys = {"surname": surname, "day": day, "month": month, "stratum": sex}
    people = pd.DataFrame(keys).dropna()
    if len(people) < least or people["stratum"].nunique() < 2:
        raise InputError(
            f"{path} has {len(people):,} people with a surname, a birthday and a sex; "
            f"the study needs {least:,}, of both sexes."
        )
    return pd.DataFrame({name: pd.factorize(values, sort=True)[0] for name, values in people.items()})


def _connect() -> duckdb.DuckDBPyConnection:
    # Replicates fill the cores, and one thread sums in a fixed order.
    return duckdb.connect(config={"threads": 1})


def train(first: pd.DataFrame, second: pd.DataFrame, agreeing: float, seed: int) -> str:
    """Splink's scoring query, trained without labels. `agreeing` is the share of links with equal keys."""
    settings = SettingsCreator(
        link_type="link_only",
        comparisons=[ExactMatch(key).configure(term_frequency_adjustments=key == "surname") for key in KEYS],
    )
    log = logging.getLogger("splink")
    level = log.level
    with _connect() as connection:
        api = DuckDBAPI(connection)
        tables = [
            api.register(frame[list(KEYS)].assign(unique_id=range(len(frame))), dataset_display_name=name)
            for name, frame in (("a", first), ("b", second))
        ]
        log.setLevel(logging.ERROR)
        try:
            linker = Linker(tables, settings, log_level=None)
            linker.training.estimate_probability_two_random_records_match([block_on(*KEYS)], recall=agreeing)
            linker.training.estimate_u_using_random_sampling(max_pairs=4e6, seed=seed)
            for rule in (block_on("surname"), block_on("day")):
                linker.training.estimate_parameters_using_expectation_maximisation(
                    rule,
                    estimate_without_term_frequencies=True,
                    fix_probability_two_random_records_match=True,
                )
            model = linker.misc.save_model_to_json()
        finally:
            log.setLevel(level)
    # `Linker.predict` spends most of its time writing this query, so it is written once.
    trained = Model(model["comparisons"], model["probability_two_random_records_match"])
    scored = splink_sql(trained.splink_settings(), "duckdb", _BLOCKED)
    return (
        f"SELECT unique_id_r AS record, unique_id_l AS row, max(match_weight) AS score FROM ({scored}) "
        f"WHERE match_weight >= {THRESHOLD_WEIGHT - NEAR_MISS_RANGE} GROUP BY ALL"
    )


class SequentialLinker:
    """Compares each new record with every record of a row, and keeps the best score."""

    def __init__(self, scoring_query: str) -> None:
        self._query = scoring_query
        self._connection = _connect()

    def link(self, registers: Sequence[pd.DataFrame]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each register, its records' rows and their bands. It reads the columns of `KEYS` alone."""
        keys = [{key: register[key].to_numpy() for key in KEYS} for register in registers]
        rows, bands = [np.arange(len(registers[0]))], [np.zeros(len(registers[0]), np.int64)]
        for step in range(1, len(registers)):
            earlier = {key: np.concatenate([each[key] for each in keys[:step]]) for key in KEYS}
            earlier["row"] = np.concatenate(rows)
            surnames = np.concatenate([earlier["surname"], keys[step]["surname"]])
            frequency = np.bincount(surnames)[keys[step]["surname"]] / len(surnames)
            self._connection.register("earlier", earlier)
            self._connection.register(
                "new", {**keys[step], "record": np.arange(len(frequency)), "tf": frequency}
            )
            row, band = self._decide(
                pd.DataFrame(self._connection.execute(self._query).fetchnumpy()), len(frequency)
            )
            row[row < 0] = earlier["row"].max() + 1 + np.arange((row < 0).sum())
            rows.append(row)
            bands.append(band)
        return rows, bands

    def _decide(self, pairs: pd.DataFrame, records: int) -> tuple[np.ndarray, np.ndarray]:
        record, row, score = (pairs[name].to_numpy() for name in ("record", "row", "score"))
        # Row numbers follow the order of the records, which is random, so ties favour nobody.
        links = greedy_links(pairs[score >= THRESHOLD_WEIGHT])
        partner = np.full(records, -1)
        partner[links["record"].to_numpy()] = links["row"]
        rejected = partner[record] != row
        best, best_of_row = np.full(records, -np.inf), np.full(row.max(initial=0) + 1, -np.inf)
        np.maximum.at(best, record[rejected], score[rejected])
        np.maximum.at(best_of_row, row[rejected], score[rejected])
        margin = np.full(records, np.inf)
        won = record[~rejected]
        margin[won] = score[~rejected] - np.maximum(best[won], best_of_row[row[~rejected]])
        best[won] = score[~rejected]
        self._connection.register("decisions", {"linked": partner >= 0, "best": best, "lead": margin})
        query = f"""SELECT list_position({BAND_NAMES}, {band_sql(THRESHOLD_WEIGHT)}) - 1 AS band FROM (
            SELECT linked, false AS trusted, false AS incomplete, if(isfinite(best), best, NULL) AS score,
            if(isfinite(lead), lead, NULL) AS margin FROM decisions)"""
        return partner, np.asarray(self._connection.execute(query).fetchnumpy()["band"])


def with_truth(
    names: tuple[str, ...],
    strata: pd.DataFrame,
    registers: Sequence[pd.DataFrame],
    rows: Sequence[np.ndarray],
    bands: Sequence[np.ndarray],
) -> Linked:
    """Counts a linkage of the registers that `names` covers, from their `person` and `stratum` columns."""
    people = [register["person"].to_numpy() for register in registers[: len(names)]]
    true = np.zeros(max(person.max() for person in people) + 1, np.int64)
    pattern = np.zeros(max(row.max() for row in rows[: len(names)]) + 1, np.int64)
    true_stratum, row_stratum = np.zeros_like(true), np.zeros_like(pattern)
    members = np.full((len(pattern), len(names)), -1)
    parts = []
    for step, (person, row, band, register) in enumerate(zip(people, rows, bands, registers, strict=False)):
        true_stratum[person] = register["stratum"]
        row_stratum[row] = np.where(pattern[row] > 0, row_stratum[row], true_stratum[person])
        parts.append(
            {
                "step": np.full(len(row), step),
                "observed": pattern[row],
                "band": band,
                "stratum": row_stratum[row],
                "true": true[person],
                "own": true_stratum[person],
                "correct": (members[row] == person[:, None]).any(axis=1),
                "count": np.ones(len(row)),
            }
        )
        true[person] += 1 << step
        pattern[row] += 1 << step
        members[row, step] = person
    return Linked.of(
        names,
        strata,
        (),
        rows={"pattern": pattern, "stratum": row_stratum, "count": np.ones(len(pattern))},
        people={"pattern": true, "stratum": true_stratum, "count": np.ones(len(true))},
        records={name: np.concatenate([part[name] for part in parts[1:]]) for name in parts[0]},
    )
