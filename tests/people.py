"""Small registers of a known population, with column names that are awkward on purpose."""

import numpy as np
import pandas as pd
import yaml

PEOPLE = 1500
FIRST, LAST, BORN, SEX, POSTCODE = "first name", "last.name", "select", 'se"x', "post`code's"
NAMES = ["the census", "tax.office", "order"]


def population(size=PEOPLE, seed=1):
    random = np.random.default_rng(seed)

    def names(count):
        stock = ["".join(random.choice(list("bdfgklmnprstvaeiou"), 7)).title() for _ in range(count)]
        return random.choice(stock, size)

    return pd.DataFrame(
        {
            "person": [f"P{number}" for number in range(size)],
            FIRST: names(200),
            LAST: names(600),
            BORN: (np.datetime64("1940-01-01") + random.integers(0, 29_000, size)).astype(str),
            SEX: random.choice(["F", "M"], size),
            POSTCODE: [f"0{number:04d}" for number in random.integers(0, 700, size)],
            "number": [f"{number:09d}" for number in random.choice(10**9, size, replace=False)],
        }
    )


def register(people, position, coverage=0.7):
    """A random share of the people. One value in twelve is mistyped, and one in thirty missing."""
    random = np.random.default_rng(100 + position)
    rows = people[random.random(len(people)) < coverage].sample(frac=1, random_state=position)
    for column in (FIRST, LAST, POSTCODE):
        mistyped = random.random(len(rows)) < 1 / 12
        rows.loc[mistyped, column] = [value[:2] + "x" + value[3:] for value in rows.loc[mistyped, column]]
    for column in (FIRST, LAST, BORN, SEX, POSTCODE):
        rows.loc[random.random(len(rows)) < 1 / 30, column] = None
    return rows.assign(**{"record id": [f"{position}0{n:04d}" for n in range(len(rows))]}).reset_index(
        drop=True
    )


def settings(names=NAMES):
    """Blocking that loses about one true pair in fifteen, so that there is something to correct."""
    return {
        "registers": [{"name": name, "path": f"{n}.csv", "id": "record id"} for n, name in enumerate(names)],
        "fields": {FIRST: "name", LAST: "name", BORN: "date", SEX: "category", POSTCODE: "code"},
        "linkage": {"blocking": [[LAST, BORN], [FIRST, POSTCODE]]},
        "covariates": [SEX],
        "review": {"truth": "person", "size": 250},
        "model": "independence",
        "seed": 1,
    }


def write_case(folder, names=NAMES):
    """Writes the registers and their configuration, and returns the configuration's path."""
    folder.mkdir(parents=True, exist_ok=True)
    people = population()
    for position in range(len(names)):
        register(people, position).to_csv(folder / f"{position}.csv", index=False)
    (folder / "config.yaml").write_text(yaml.safe_dump(settings(names), sort_keys=False))
    return folder / "config.yaml"


def true_patterns(folder, count=3):
    """The number of people with each pattern, written as in linked/."""
    on = [set(pd.read_csv(folder / f"{n}.csv")["person"]) for n in range(count)]
    patterns = ["".join(str(int(person in each)) for each in on) for person in set().union(*on)]
    return pd.Series(patterns).value_counts().sort_index()


def true_quality(out, labels):
    """Each step's true precision and recall. `labels` maps each register's name to its truth by id."""
    linked = pd.read_parquet(out / "linked").query("not adjustment")
    truth = pd.DataFrame({name: linked[f"{name}_id"].map(label) for name, label in labels.items()})
    quality = []
    for step in range(1, len(labels)):
        new, earlier = truth.iloc[:, step], truth.iloc[:, :step]
        right = earlier.eq(new, axis=0).any(axis=1).sum()
        links = (new.notna() & earlier.notna().any(axis=1)).sum()
        quality.append((right / links, right / new.isin(set(earlier.stack())).sum()))
    return quality
