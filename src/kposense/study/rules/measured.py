"""How far the traces of a measured study have arrived, and what its jobs depend on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from kposense._checks import InputError
from kposense.study.config import Config
from kposense.study.rules.setup import one_line_errors
from kposense.study.rules.steps import Keys, Recipe, Wildcards

if TYPE_CHECKING:
    from kposense.lab.sheet import SheetEntry
    from kposense.study.sheets import SheetStudy


class Measured:
    """The studies with a sample sheet."""

    def __init__(self, config: Config) -> None:
        self._studies, self._results = config.measured, config.results
        self._sheet = cache(self._read)

    @one_line_errors()
    def _read(self, study: str) -> "SheetStudy":
        from kposense.study.sheets import SheetStudy  # the readers are slow to import

        keys = "sheet", "lab", "own_limits", "max_photons", "risk"
        return SheetStudy.read(**self._studies[study].pick(*keys))

    def _numbers(self, study: str) -> list[int]:
        return [each.number or 0 for each in self._sheet(study).arrived]

    def is_ekf(self, wildcards: Wildcards) -> bool:
        """Whether the study has the paper's estimator."""
        return self._studies[wildcards["study"]].estimator == "ekf"

    def _used(self, wildcards: Wildcards, *, pool: bool) -> list["SheetEntry"]:
        study = wildcards["study"]
        pool = pool and self._studies[study].pool and not self.is_ekf(wildcards)
        return self._sheet(study).up_to(int(wildcards["i"]), pool=pool)

    def with_traces(self, keys: Keys, *, pool: bool = True) -> Keys:
        """Add the job's own rows of the sheet, and their files. A new row then spares it."""

        def recipe(wildcards: Wildcards) -> Recipe:
            own, sheet = keys(wildcards), self._sheet(wildcards["study"])
            used = self._used(wildcards, pool=pool)
            traces = [*self._studies[wildcards["study"]].sheet_files, *sheet.files_of(used)]
            return replace(own, watched=[own.watched, sheet.stamp(used)], traces=traces)

        return recipe

    def with_the_last_row(self, keys: Keys) -> Keys:
        """Add which iteration comes before the job's."""

        def recipe(wildcards: Wildcards) -> Recipe:
            own = keys(wildcards)
            return replace(own, watched=[own.watched, self.last_estimate(wildcards)])

        return recipe

    def with_the_sheet(self, keys: Keys) -> Keys:
        """Add what has arrived, and what is awaited."""

        def recipe(wildcards: Wildcards) -> Recipe:
            own, study = keys(wildcards), wildcards["study"]
            state = [own.watched, self._numbers(study), self._sheet(study).state]
            return replace(own, watched=state, traces=self._studies[study].sheet_files)

        return recipe

    def trace_bytes(self, wildcards: Wildcards) -> int:
        """The size of the files that a job reads."""
        files = self._sheet(wildcards["study"]).files_of(self._used(wildcards, pool=True))
        return sum(file.stat().st_size for file in files)

    def last_estimate(self, wildcards: Wildcards) -> list[str]:
        """The table that a warm start needs."""
        study = wildcards["study"]
        earlier = [number for number in self._numbers(study) if number < int(wildcards["i"])]
        wanted = earlier[-1:] if self._studies[study].warm_start else []
        return [f"{self._results}/{study}/iter{i}/measured.parquet" for i in wanted]

    def arrived(self, name: str) -> Callable[[Wildcards], list[str]]:
        """The input function for one file of each iteration that has arrived."""
        return lambda wildcards: [
            f"{self._results}/{wildcards['study']}/iter{i}/{name}"
            for i in self._numbers(wildcards["study"])
        ]

    @one_line_errors()
    def advice(self, _: Any) -> list[str]:
        """The last page of each study."""
        if not self._studies:
            raise InputError("config: no study has a `sheet` of measured traces")
        return [f"{self._results}/{name}/next.txt" for name in self._studies]

    def results_of(self, study: str) -> list[str]:
        """All that is made of a study."""
        tracks = self.arrived("track.parquet")({"study": study})
        return [
            f"{self._results}/{study}/next.txt",
            *(tracks if self._studies[study].track else ()),
        ]
