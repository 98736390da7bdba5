"""What the rehearsal's office must write itself, after `init` and for the second year."""

import json
from datetime import timedelta
from pathlib import Path

import yaml
from rehearsal_country import REGISTERS

from undercount.simulation.living_country import LivingCountry

# No office writes these. They stand in for its reviewers and auditors, who slip.
SIMULATED_STAFF: dict[str, object] = {
    "review.truth": "true_person",
    "review.simulate": {"overlooks": 0.02, "accepts": 0.005},
    "audit.truth": "resident",
    "audit.simulate": {"rejects": 0.005, "overlooks": 0.02},
}


def known_to_the_office(country: LivingCountry, engine: str) -> dict[str, object]:
    """What it checks a configuration against. Whatever `init` has right costs no line."""
    return {
        "reference_date": country.reference_date,
        "registers.population.id": "id",
        "registers.population.valid": ["valid_from", "valid_to"],
        "registers.health.as_of": country.reference_date + timedelta(country.health_days),
        "registers.tax.event_date": "event_date",
        "registers.tax.deduplicate": {"by": "taxpayer_no"},
        "registers.tax.covers": "age >= 18",
        "registers.survey.survey": {"weight": "weight", "stratum": "zone", "cluster": "area"},
        "fields.pin": "code",
        "derived.age": {"age": "birth_date"},
        "audit.score": "contacts",
        "engine": engine,
    }


def write_config(start: Path, config: Path, wanted: dict[str, object]) -> list[str]:
    """Writes `config` as `start` with the `wanted` values, and gives the lines that this took."""
    settings = yaml.safe_load(start.read_text())
    if not _counts_by_region_age_and_sex(settings["covariates"]):
        wanted = wanted | {"covariates": ["municipality", "sex", {"name": "age", "bands": [18, 35, 65]}]}
    lines = [line for key, value in wanted.items() if (line := _set(settings, key, value))]
    for key, value in SIMULATED_STAFF.items():
        _set(settings, key, value)
    config.write_text(yaml.safe_dump(settings, sort_keys=False))
    return lines


def age_bands(config: Path) -> list[int]:
    return _bands(yaml.safe_load(config.read_text())["covariates"])


def _bands(covariates: list) -> list[int]:
    return next((each["bands"] for each in covariates if isinstance(each, dict)), [])


def _counts_by_region_age_and_sex(covariates: list) -> bool:
    return "municipality" in covariates and "sex" in covariates and 18 in _bands(covariates)


def _set(settings: dict, key: str, value: object) -> str | None:
    *path, last = key.split(".")
    section = settings
    for name in path:
        section = (
            section[REGISTERS.index(name)] if isinstance(section, list) else section.setdefault(name, {})
        )
    before, section[last] = section.get(last), value
    if before == value:
        return None
    was = "" if before is None else f"    # was {json.dumps(before, default=str)}"
    return f"{key}: {json.dumps(value, default=str)}{was}"
