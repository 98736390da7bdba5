"""Registers of a country of households, towns and halls, with the address in four columns.

It shares no code with the product's generator, so it tries the linker on data that it was not built around.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ADDRESS = ["street", "house_number", "postcode", "city"]
_SYLLABLES = [
    start + vowel + end for start in "bdfghklmnprstvw" for vowel in "aeiou" for end in ("", "n", "r")
]


@dataclass(frozen=True)
class Country:
    people: int = 6_000
    moved: float = 0.12
    """The share whose address differs in each later register. Half of them stay in their town."""
    families_moved: float = 0.0
    """The share of households that have moved together in each later register."""
    changed: float = 0.0
    """The share who have another surname and a wrong day and month of birth in each later register."""
    in_halls: float = 0.0
    """The share who live at five addresses, and are nearly of one age there."""
    per_postcode: int = 40
    twins: float = 0.04
    juniors: float = 0.1
    """The share of eldest sons who have their father's first name."""
    typos: float = 0.04
    gaps: float = 0.02
    numbered: bool = False
    """Whether people have a `pin`: their birth date and a serial number, which twins get in turn."""
    duplicates: float = 0.0
    coverage: tuple[float, ...] = (0.8, 0.7)


def registers(country, seed):
    """Each register by its name, with the truth `person`."""
    random = np.random.default_rng(seed)
    streets = _streets(country, random)
    people, found = _people(country, streets, random), {}
    for name, coverage in zip("abcd", country.coverage, strict=False):
        rows = people[random.random(len(people)) < coverage]
        if found and (country.families_moved or country.changed):
            rows = _changed(rows, country, streets, random)
        again = rows[random.random(len(rows)) < country.duplicates]
        parts = [_moved(rows, country.moved * bool(found), streets, random)]
        parts.append(_moved(again, country.moved, streets, random))
        rows = _recorded(pd.concat(parts), country, random).sample(frac=1, random_state=random)
        found[name] = rows.assign(id=[f"{name}{n}" for n in range(len(rows))])[["id", *people]]
    return found


def _words(count, random):
    return np.array(["".join(random.choice(_SYLLABLES, random.integers(2, 4))).title() for _ in range(count)])


def _skewed(values, size, random, flat=8):
    shares = 1 / (np.arange(len(values)) + flat)
    return random.choice(values, size, p=shares / shares.sum())


def _streets(country, random):
    """A postcode has one or two streets, whose names recur in other towns."""
    codes = max(country.people // country.per_postcode, 5)
    towns = _words(max(round(codes**0.5), 3), random)
    town = np.sort(_skewed(np.arange(len(towns)), codes, random, flat=1))
    within = pd.Series(town).groupby(town).cumcount()
    table = pd.DataFrame({"postcode": (10_000 + 300 * town + within).astype(str), "city": towns[town]})
    table = table.loc[table.index.repeat(random.integers(1, 3, codes))].reset_index(drop=True)
    return table.assign(street=_skewed(_words(len(table), random), len(table), random, flat=20) + " Road")


def _addresses(streets, rows, random):
    chosen = streets.iloc[rows].reset_index(drop=True)
    return chosen.assign(house_number=_skewed(np.arange(1, 200), len(chosen), random).astype(str))[ADDRESS]


def _people(country, streets, random):
    given = {sex: _words(600, random) for sex in "FM"}
    count, surnames = country.people, _words(max(country.people // 2, 2_000), random)
    sizes = random.choice([1, 2, 3, 4, 5], count, p=[0.3, 0.3, 0.17, 0.15, 0.08])
    household = np.repeat(np.arange(count), sizes)[:count]
    place = pd.Series(household).groupby(household).cumcount().to_numpy()
    sex = np.where(place < 2, np.where(place == 0, "M", "F"), random.choice(["F", "M"], count))
    sex = np.where(sizes[household] == 1, random.choice(["F", "M"], count), sex)
    head = random.uniform(25, np.where(sizes > 2, 60, 90))[household]
    age = np.where(place < 2, head + random.normal(0, 2, count), random.random(count) * (head - 20))
    twin = np.flatnonzero((place == 3) & (random.random(count) < 5 * country.twins))
    age[twin] = age[twin - 1]
    first = np.where(sex == "F", *(_skewed(given[each], count, random) for each in "FM"))
    junior = np.flatnonzero((place == 2) & (sex == "M") & (random.random(count) < country.juniors))
    first[junior] = first[junior - 2]
    clash = twin[first[twin] == first[twin - 1]]
    first[clash] = _words(len(clash), random)
    family, own = (_skewed(surnames, count, random) for _ in range(2))
    last = np.where(random.random(count) < 0.2, own, family[household])
    homes = _addresses(streets, random.integers(len(streets), size=count + 5), random)
    lodger = np.arange(count) >= count * (1 - country.in_halls)
    hall = random.integers(5, size=count)
    age = np.where(lodger, np.where(hall < 3, 18, 82) + 5 * random.random(count), age)
    born = pd.Timestamp("2025-01-01") - pd.to_timedelta((age * 365).astype(int), "D")
    people = homes.iloc[np.where(lodger, count + hall, household)].reset_index(drop=True)
    people = people.assign(
        first_name=first,
        last_name=np.where(lodger, own, last),
        sex=sex,
        birth_date=born.strftime("%Y-%m-%d"),
        person=[f"p{n}" for n in range(count)],
    )
    if country.numbered:
        day = pd.Series(born.strftime("%Y%m%d"))
        serial = (day.astype(int) * 37 + day.groupby(day).cumcount()) % 900 + 100
        people["pin"] = day + serial.astype(str)
    return people


def _moved(rows, share, streets, random):
    rows = rows.reset_index(drop=True)
    movers = rows.index[random.random(len(rows)) < share]
    in_town = streets.groupby("city").indices
    anywhere = np.arange(len(streets))
    to = [
        random.choice(in_town[town] if random.random() < 0.5 else anywhere) for town in rows["city"][movers]
    ]
    rows.loc[movers, ADDRESS] = _addresses(streets, to, random).to_numpy()
    return rows


def _changed(rows, country, streets, random):
    rows = rows.reset_index(drop=True)
    home = rows.groupby(ADDRESS).ngroup().to_numpy()
    new = _addresses(streets, random.integers(len(streets), size=len(rows)), random)
    moves = (random.random(len(rows)) < country.families_moved)[home]
    rows.loc[moves, ADDRESS] = new.iloc[home[moves]].to_numpy()
    chosen = random.random(len(rows)) < country.changed
    others = rows.iloc[random.integers(len(rows), size=chosen.sum())]
    rows.loc[chosen, "last_name"] = others["last_name"].to_numpy()
    rows.loc[chosen, "birth_date"] = (
        rows["birth_date"][chosen].str[:4] + others["birth_date"].str[4:].to_numpy()
    )
    return rows


def _recorded(rows, country, random):
    def mistyped(value, column):
        at = random.choice([3, 9]) if column == "birth_date" else random.integers(len(value))
        letters = "12345678" if value[at].isdigit() else "abcdefghijklmnopqrstuvwxyz"
        return value[:at] + random.choice(list(letters)) + value[at + 1 :]

    rows = rows.reset_index(drop=True)
    for column in rows.columns.drop("person"):
        fate = random.random(len(rows))
        wrong = rows.index[fate < country.typos * (column != "sex")]
        rows.loc[wrong, column] = [mistyped(value, column) for value in rows[column][wrong]]
        rows.loc[fate > 1 - country.gaps, column] = None
    return rows
