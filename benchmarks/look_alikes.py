"""Registers on which decoys mislead: twins and namesakes in one household, and no birth date."""

from pathlib import Path

import numpy as np
import pandas as pd

PEOPLE = 40_000


def write_registers(folder: Path, twins: float, with_birth_date: bool, seed: int = 0) -> dict:
    """A share `twins` of people copy a housemate: twins the birth date, namesakes the first name."""
    random = np.random.default_rng(seed)

    def names(stock: int, size: int) -> np.ndarray:
        words = np.array(
            ["".join(random.choice(list("bdfgklmnprstvaeiou"), 6)) for _ in range(stock)], object
        )
        share = 1 / (np.arange(stock) + 5)
        return random.choice(words, size, p=share / share.sum())

    household = np.arange(PEOPLE) // 3
    people = pd.DataFrame(
        {
            "person": np.arange(PEOPLE),
            "first_name": names(300, PEOPLE),
            "last_name": names(3000, PEOPLE)[household],
            "birth_date": (np.datetime64("1935-01-01") + random.integers(0, 32_000, PEOPLE)).astype(str),
            "sex": random.choice(["F", "M"], PEOPLE),
            "postcode": random.integers(10_000, 12_500, PEOPLE).astype(str)[household],
        }
    )
    for place, copied in ((1, ["birth_date"]), (2, ["first_name", "sex"])):
        copies = np.flatnonzero((people.index % 3 == place) & (random.random(PEOPLE) < 1.5 * twins))
        people.loc[copies, copied] = people.loc[copies - place, copied].to_numpy()
    fields = {"first_name": "name", "last_name": "name", "sex": "category", "postcode": "code"}
    fields |= {"birth_date": "date"} if with_birth_date else {}
    folder.mkdir(parents=True, exist_ok=True)
    for name in "abc":
        rows = people[random.random(PEOPLE) < 0.7].sample(frac=1, random_state=random).copy()
        moved = random.random(len(rows)) < 0.1
        rows.loc[moved, "postcode"] = random.integers(10_000, 12_500, moved.sum()).astype(str)
        for column in ("first_name", "last_name"):
            mistyped = random.random(len(rows)) < 0.1
            rows.loc[mistyped, column] = [value[:2] + "x" + value[3:] for value in rows.loc[mistyped, column]]
        for column in fields:
            rows.loc[random.random(len(rows)) < 0.03, column] = None
        rows.assign(id=range(len(rows))).to_csv(folder / f"{name}.csv", index=False)
    return {
        "registers": [{"name": name, "path": str(folder / f"{name}.csv"), "id": "id"} for name in "abc"],
        "fields": fields,
        "covariates": ["sex"],
        "review": {"truth": "person"},
    }
