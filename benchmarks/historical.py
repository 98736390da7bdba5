"""Recall at equal precision on the historical figures: `init` and `run` against Splink's own example.

python benchmarks/historical.py FOLDER    # with a.csv, b.csv and c.csv, and the truth `person`
"""

import argparse
from itertools import combinations
from pathlib import Path

import pandas as pd
import splink.comparison_library as cl
from splink import DuckDBAPI, Linker, SettingsCreator, block_on

import undercount

NAMES, ID, TRUTH = "abc", "unique_id", "person"
RULES = [
    ("substr(first_name,1,3)", "substr(surname,1,4)"),
    ("surname", "dob"),
    ("first_name", "dob"),
    ("postcode_fake", "first_name"),
    ("postcode_fake", "surname"),
    ("dob", "birth_place"),
    *(("substr(postcode_fake,1,3)", other) for other in ("dob", "first_name", "surname")),
    ("substr(first_name,1,2)", "substr(surname,1,2)", "substr(dob,1,4)"),
]


def our_pairs(registers: dict[str, pd.DataFrame], out: Path) -> pd.DataFrame:
    """Every two records of one combined row."""
    if not (out / "config.yaml").exists():
        for name, rows in registers.items():
            rows.to_csv(out / f"{name}.csv", index=False)
        undercount.init([out / f"{name}.csv" for name in registers], out=out / "config.yaml")
    undercount.run(out / "config.yaml", out / "run")
    linked = pd.read_parquet(out / "run/linked")
    pairs = [linked[[f"{a}_id", f"{b}_id"]].set_axis(["l", "r"], axis=1) for a, b in combinations(NAMES, 2)]
    return pd.concat(pairs).dropna()


def splink_pairs(registers: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """All scored pairs, best first."""
    settings = SettingsCreator(
        link_type="link_only",
        comparisons=[
            cl.ForenameSurnameComparison(
                "first_name", "surname", forename_surname_concat_col_name="whole_name"
            ),
            cl.DateOfBirthComparison("dob", input_is_string=True),
            cl.PostcodeComparison("postcode_fake"),
            cl.ExactMatch("birth_place").configure(term_frequency_adjustments=True),
            cl.ExactMatch("occupation").configure(term_frequency_adjustments=True),
        ],
        blocking_rules_to_generate_predictions=[block_on(*rule) for rule in RULES],
    )
    api = DuckDBAPI()
    tables = [
        api.register(
            rows.assign(whole_name=rows["first_name"] + " " + rows["surname"]), dataset_display_name=name
        )
        for name, rows in registers.items()
    ]
    linker = Linker(tables, settings)
    training = linker.training
    sure = [
        block_on("first_name", "surname", "dob"),
        block_on("substr(first_name,1,2)", "surname", "substr(postcode_fake,1,2)"),
        block_on("dob", "postcode_fake"),
    ]
    training.estimate_probability_two_random_records_match(sure, recall=0.6)
    training.estimate_u_using_random_sampling(max_pairs=5e6, seed=1)
    for rule in (block_on("first_name", "surname"), block_on("dob")):
        training.estimate_parameters_using_expectation_maximisation(
            rule, estimate_without_term_frequencies=True
        )
    pairs = linker.inference.predict().as_duckdbpyrelation().df()
    pairs = pairs.rename(columns={f"{ID}_l": "l", f"{ID}_r": "r"})
    return pairs.sort_values("match_weight", ascending=False, ignore_index=True)


def one_to_one(pairs: pd.DataFrame) -> pd.DataFrame:
    """Best first, with at most one partner on each other register, as our links have."""
    taken, kept = set(), []
    for row in pairs.itertuples():
        if taken.isdisjoint(places := {(row.l, row.source_dataset_r), (row.r, row.source_dataset_l)}):
            taken |= places
            kept.append(row.Index)
    return pairs.loc[kept]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out/historical"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    labelled = {name: pd.read_csv(arguments.folder / f"{name}.csv", dtype=str) for name in NAMES}
    person = pd.concat(labelled.values()).set_index(ID)[TRUTH]
    true = sum(labelled[a][TRUTH].isin(labelled[b][TRUTH]).sum() for a, b in combinations(NAMES, 2))
    registers = {name: rows.drop(columns=TRUTH) for name, rows in labelled.items()}

    def is_right(pairs: pd.DataFrame) -> pd.Series:
        return pairs["l"].map(person) == pairs["r"].map(person)

    ours, scored = is_right(our_pairs(registers, arguments.out)), splink_pairs(registers)
    print(f"{true:,} true pairs\nundercount: precision {ours.mean():.4f}, recall {ours.sum() / true:.4f}")
    for name, pairs in (("Splink", scored), ("Splink, one to one", one_to_one(scored))):
        right = is_right(pairs)
        found = right.cumsum()[right.expanding().mean() >= ours.mean()].max()
        print(f"{name}: recall {found / true:.4f} at that precision, and {right.sum() / true:.4f} at any")


if __name__ == "__main__":
    main()
