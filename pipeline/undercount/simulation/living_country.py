"""A country with households, history and moves: its registers, its true counts and its configuration."""

import os
from datetime import timedelta
from pathlib import Path

import pandas as pd
import yaml
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import to_driver
from undercount.simulation import lives
from undercount.simulation.extracts import YOUNG, Extracts, age_on
from undercount.simulation.generator import FIELDS
from undercount.simulation.lateness import ADULT, delays
from undercount.simulation.places import Places
from undercount.simulation.scenario import Scenario


class LivingCountry(Scenario):
    """Takes the settings of `Scenario`. For a year later, `dataclasses.replace` its `reference_date`."""

    def registers(self, spark: SparkSession) -> dict[str, DataFrame]:
        """Each has the truths `person` and `resident`, and for residents `true_municipality` and
        `true_citizenship`, all as on the night.
        """
        extracts = Extracts(self, self._people(spark), delays(spark, self))
        registers = {"population": extracts.population(), "health": extracts.health(), "tax": extracts.tax()}
        if self.survey:
            registers["survey"] = extracts.survey()
        return registers

    def truth(self, spark: SparkSession) -> DataFrame:
        """One row for each resident on the night."""
        night = F.lit(self.night)
        state = lives.state_on(night)
        residents = self._people(spark).where(lives.is_present(night))
        return residents.select(
            "person",
            "sex",
            age_on(night).alias("age"),
            Places(self).municipality(state["place"]).alias("municipality"),
            state["home"].alias("household"),
            *(state[name].alias(name) for name in ("household_type", "citizenship", "marital_status")),
        )

    def residents(self, spark: SparkSession, *by: str) -> pd.Series:
        """The true counts by columns of `truth`, or else by municipality."""
        columns = list(by or ["municipality"])
        return to_driver(self.truth(spark).groupBy(*columns).count()).set_index(columns)["count"].sort_index()

    def settings(self, audited: int = 0) -> dict[str, object]:
        """A configuration for the files of `write`, with simulated answers that are never wrong.

        Ghosts bring an audit of residence. With `audited` rows, it also asks for the true municipality.
        """
        night = self.reference_date.isoformat()
        settings: dict[str, object] = {
            "registers": self._register_settings(),
            "fields": FIELDS | {"street": "text", "house_number": "code"},
            "derived": {"age": {"age": "birth_date", "at": night}},
            "linkage": {"trusted": ["pin"]},
            "covariates": ["municipality", {"name": "age", "bands": [ADULT, YOUNG, 65]}, "sex"],
            "review": {"truth": "person"},
            "seed": self.seed,
        }
        if self.is_dated:
            settings["reference_date"] = night
        audit: dict[str, object] = {"truth": "resident", "score": "contacts"}
        if audited:
            audit |= {
                "size": audited,
                "covariates": ["municipality"],
                "true_values": {"municipality": "true_municipality"},
            }
        if audited or self.unreported:
            settings["audit"] = audit
        return settings

    def write(self, spark: SparkSession, folder: str | os.PathLike[str], audited: int = 0) -> Path:
        """Writes the registers as Parquet to a local folder, and gives the path of their `config.yaml`."""
        config = Path(folder).resolve() / "config.yaml"
        config.parent.mkdir(parents=True, exist_ok=True)
        for name, register in self.registers(spark).items():
            register.write.parquet(backend_of(spark).target(str(config.with_name(name))), mode="overwrite")
        config.write_text(yaml.safe_dump(self.settings(audited), sort_keys=False))
        return config

    def _people(self, spark: SparkSession) -> DataFrame:
        return lives.life_courses(spark, self, lives.households(self))

    def _register_settings(self) -> list[dict[str, object]]:
        own: dict[str, dict[str, object]] = {
            "population": {"id": "id"},
            "health": {"id": "id"},
            "tax": {"id": "taxpayer_no", "covers": f"age >= {ADULT}"},
        }
        if self.history:
            own["population"]["valid"] = ["valid_from", "valid_to"]
        if self.health_days:
            own["health"]["as_of"] = (self.reference_date + timedelta(self.health_days)).isoformat()
        if self.tax_events:
            own["tax"] |= {"id": "event_id", "deduplicate": {"by": "taxpayer_no"}, "event_date": "event_date"}
        if self.survey:
            own["survey"] = {"id": "id", "survey": {"weight": "weight", "stratum": "zone", "cluster": "area"}}
        return [{"name": name, "path": name} | keys for name, keys in own.items()]
