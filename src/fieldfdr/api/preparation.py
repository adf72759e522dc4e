"""From the keywords of a fit to observations, models and settings."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from fieldfdr.api.options import as_list, fix_with_known_noise, models_for, settings_for
from fieldfdr.errors import InputError, TooLittle
from fieldfdr.inference.setup import Settings, problems_for
from fieldfdr.io.geo.neighbours import read_links
from fieldfdr.io.meaning.conditions import Condition
from fieldfdr.io.provenance import files_behind
from fieldfdr.io.read import FIT, ReadOptions, read
from fieldfdr.io.roles import Roles
from fieldfdr.io.table import Table
from fieldfdr.keywords import changed, taken_by
from fieldfdr.likelihood.catalogue import Measurement
from fieldfdr.observations.averaged import averaged
from fieldfdr.observations.base_years import parse_years
from fieldfdr.observations.departures import with_normals
from fieldfdr.observations.observe import Observations, observe
from fieldfdr.observations.origin import Basis, Origin
from fieldfdr.predictive.variant import Variant

Prepared = tuple[Observations, tuple[Variant, ...], Settings]
Part = TypeVar("Part")


def prepare(data: Any, value: str, by_name: bool = False, **given: Any) -> Prepared:
    """Check the keywords and read the data, so that bad input fails before the costly fit."""
    options = replace(Options.of(value, given), by_name=by_name)
    table, roles = options.rows(data)
    keywords = changed(given)
    keywords.pop("site_table", None)  # Its columns have been joined to the table.
    if "neighbours" in keywords:
        keywords["neighbours"] = read_links(keywords["neighbours"])
        options = replace(options, known=replace(options.known, neighbours=keywords["neighbours"]))
    return options.from_origin(Origin(value, keywords, table, roles))


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords of a fit, checked, and sorted by the layer that uses them."""

    models: tuple[Variant, ...]
    settings: Settings
    reading: ReadOptions
    known: Measurement
    roles: Roles
    by_name: bool = False
    """Whether named sites that share coordinates are kept apart, as the records of a trend are."""
    normal: str | None = None
    basis: Basis | None = None
    """The clock and categories of a saved fit, if its parameters are to apply to the readings."""

    @classmethod
    def of(cls, value: str, given: Mapping[str, Any]) -> "Options":
        defaults = {name: each.default for name, each in taken_by("fit").items()}
        if unknown := given.keys() - defaults:
            raise TypeError(f"A fit takes no keyword {min(unknown)!r}.")
        every = {**defaults, **given, "value": value}
        every |= {name: as_list(every[name]) for name in ("covariate", "strata", "pool")}
        every |= {
            "where": tuple(
                replace(each, date_format=every["date_format"])
                for each in Condition.all_of(every["where"])
            ),
            "pool": every["pool"] + every["strata"],
        }
        method = (every[name] for name in ("fix", "priors", "inference", "solver", "seed"))
        models, settings = models_for(every["model"]), settings_for(*method)
        reading, known = _part(ReadOptions, every), _part(Measurement, every)
        if reading.every is not None and (known.floor is not None or known.censored is not None):
            raise InputError("every takes averages, and limits cannot be averaged. Leave it out.")
        if reading.every is not None and known.counts:
            raise InputError(
                "every takes averages, which are not counts. Add the counts up beforehand."
            )
        if (normal := every["normal"]) is not None:
            parse_years(normal)
            if known.counts:
                raise InputError(
                    "normal is a mean of measurements, and not of counts. To compare a count with "
                    "what is usual, give its expected number as --exposure."
                )
        # Depth may be a coordinate or stand in for time, which is decided when the table is read.
        roles = _part(Roles, every | {"depth": None})
        return cls(models, settings, reading, known, roles, normal=normal)

    @property
    def scaling(self) -> bool:
        """Whether departures may be rescaled. A scale, a model or a parameter that the user gives
        is meant for them as they are."""
        return not (self.known.transform or self.models or self.settings.fix)

    @property
    def noisy(self) -> bool:
        """Whether a reading's own year is left out of its centre, as `Base.noisy` says. A model or
        a parameter that the user gives is meant for the plain departures."""
        return self.known.se != 0 and not (self.models or self.settings.fix)

    def rows(self, data: Any) -> tuple[Table, Roles]:
        """The table as it is read, before any averaging."""
        known = self.known
        se = known.se if isinstance(known.se, str) else None
        table, roles = read(data, self.reading, self.roles, known.columns, se, known.counts)
        if not isinstance(known.neighbours, Mapping | list | tuple):  # These name no file.
            table = replace(table, paths=(*table.paths, *files_behind(known.neighbours)))
        return table, roles

    def from_origin(self, origin: Origin, basis: Basis | None = None) -> Prepared:
        table, roles = origin.rows()
        if self.reading.every is not None:
            table, roles = averaged(table, roles, self.known, self.reading.every)
        observations, models, settings = self.held_to(basis).prepared(table, roles)
        return replace(observations, origin=origin), models, settings

    def held_to(self, basis: Basis | None) -> "Options":
        return replace(self, basis=basis, normal=basis.base_years) if basis else self

    def prepared(self, table: Table, roles: Roles, whole: Observations | None = None) -> Prepared:
        """If the table is a sample, `whole` has the clock of all the data."""
        models, known = self.models, self.known
        settings = replace(self.settings, transformed=known.transform is not None)
        if known.se == FIT and not table.find(FIT):
            known, settings = replace(known, se=None), replace(settings, all_error=True)
        if known.se is not None:
            settings = replace(settings, fix=fix_with_known_noise(settings.fix, table.remarks))
        try:
            observations = observe(
                table, roles, known, whole=whole, by_name=self.by_name, basis=self.basis
            )
        except TooLittle:
            # With every parameter fixed there is nothing to estimate, so any data are enough.
            if "mean" not in settings.fix or not models or not all(each.plain for each in models):
                raise
            observations = observe(
                table, roles, known, estimating=False, whole=whole, basis=self.basis
            )
            problems = problems_for(
                observations.readings, [each.model for each in models], settings
            )
            if any(each.free or each.trend.mixing.size for each in problems):
                raise
        if self.normal is not None:
            observations = with_normals(observations, self.normal, self.scaling, self.noisy)
        return observations, models, settings


def _part(kind: type[Part], keywords: Mapping[str, Any]) -> Part:
    """A dataclass whose fields are the keywords of the same names."""
    names = [each.name for each in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: keywords[name] for name in names if name in keywords})
