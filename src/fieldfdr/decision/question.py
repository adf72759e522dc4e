"""What is asked of the field: the thresholds, and the error rate to control."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from fieldfdr.arrays import Array
from fieldfdr.decision.rules import Rule
from fieldfdr.errors import InputError, check_count, is_number, one_at_a_time
from fieldfdr.keywords.keyword import ASKING
from fieldfdr.observations.grouping import Grouping
from fieldfdr.observations.running import Running
from fieldfdr.observations.targets import Where
from fieldfdr.predictive.marginals import Marginals

Threshold = float | str | None
Thresholds = Threshold | Mapping[str, Threshold]
"""One for all the variables, or an entry for each."""
ROUNDING = 1e-12
"""The relative error that is allowed for in any mean, which covers a trip through a transform."""
LONGEST_SUM = 1_000_000
"""A sum of more terms is added up in blocks, so that its rounding error is no greater."""


@dataclass(frozen=True)
class Question:
    below: Thresholds
    above: Thresholds
    rule: Rule
    where: Where = field(default_factory=Where)
    grouping: Grouping = field(default_factory=Grouping)
    command: str = "detect"
    """What asks it: detect, compare, calibrate, trend or select."""
    replications: int = 50
    """For calibrate, the data sets that are simulated from each model."""
    split: Any = None
    """For trend, the time at which a change of the mean is tested."""
    running: Running = field(default_factory=Running)
    extent: bool = False
    """For detect, whether the extent gets its interval."""
    outlined: bool = False
    """Whether outlines will be wanted, so that points can be refused before the fit."""
    covering: Array | None = None
    """The places of other variables' readings, which a grid spans too, so that it is shared."""

    def __post_init__(self) -> None:
        if self.running and self.grouping:
            raise InputError(
                f"{self.running.flags} is of each place's own last steps, and cannot go with "
                "--period or --zones. Leave one out. For a window of months, say, average the "
                "readings first with --every month."
            )
        check_count("replications", self.replications, least=2)
        if not isinstance(self.extent, bool | np.bool_):
            raise InputError(f"extent must be True or False, not {self.extent!r}.")
        if self.command not in ("trend", "select"):
            self.require_threshold()
        if any(isinstance(each, Mapping) for each in self.sides.values()):
            if self.command not in ASKING:
                raise one_at_a_time(self.command, "Give a threshold without a variable's name")
            return  # Each entry is checked in the question about its own variable.
        for side, threshold in self.sides.items():
            if not isinstance(threshold, str) and not is_number(threshold):
                raise InputError(f"{side} must be a finite number or a column, not {threshold!r}.")
        numbers = not isinstance(self.below, str | None) and not isinstance(self.above, str | None)
        if numbers and self.below >= self.above:  # type: ignore[operator]
            raise InputError(
                f"Discoveries lie outside the band, so below ({self.below:g}) "
                f"must be less than above ({self.above:g}). Swap them, or give only one."
            )

    @classmethod
    def of(cls, options: Mapping[str, Any], command: str = "detect") -> "Question":
        """The question in these keywords; any others are ignored."""
        rule, where, grouping = (
            {each.name: options[each.name] for each in fields(kind) if each.name in options}
            for kind in (Rule, Where, Grouping)
        )
        plain_keys = ("replications", "split", "extent", "outlined")
        return cls(
            options.get("below"),
            options.get("above"),
            Rule(**rule),
            Where(**where),
            Grouping(**grouping),
            command,
            running=Running(options.get("window"), options.get("spell")),
            **{at: options[at] for at in plain_keys if at in options},
        )

    def require_threshold(self) -> None:
        if not self.sides:
            raise InputError("Say what to look for: give --below, --above, or both.")

    @property
    def sides(self) -> dict[str, Any]:
        given = {"below": self.below, "above": self.above}
        return {side: threshold for side, threshold in given.items() if threshold is not None}

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that put this question to a fit."""
        options = self.sides | vars(self.rule) | vars(self.where) | vars(self.grouping)
        options |= vars(self.running)
        options |= {"extent": True} if self.extent else {}
        options |= {"replications": self.replications} if self.command == "calibrate" else {}
        return options

    def summary(self) -> dict[str, Any]:
        """The thresholds, as plain numbers or column names, the question in words, and the rule."""
        asked = {side: _plain(at) for side, at in self.sides.items()}
        return asked | ({"question": str(self)} if asked else {}) | vars(self.rule)

    def __str__(self) -> str:
        return " or ".join(f"{side} {_in_words(at)}" for side, at in self.sides.items())


def _plain(threshold: Any) -> Any:
    if isinstance(threshold, Mapping):
        return {str(name): _plain(at) for name, at in threshold.items()}
    return threshold if isinstance(threshold, str | None) else float(threshold)


def _in_words(threshold: Thresholds) -> str:
    if isinstance(threshold, Mapping):
        return "its limit"
    return repr(threshold) if isinstance(threshold, str) else f"{threshold:.12g}"


@dataclass(frozen=True, eq=False)
class Band:
    """The null hypothesis of each cell: that its true value lies from `low` to `high`."""

    low: Array | None
    high: Array | None

    @classmethod
    def of(cls, ends: Mapping[str, Array]) -> "Band":
        return cls(ends.get("below"), ends.get("above"))

    @property
    def ends(self) -> dict[str, Array]:
        """The ends that are not open, by the keyword that gave each."""
        both = {"below": self.low, "above": self.high}
        return {side: end for side, end in both.items() if end is not None}

    @property
    def blank(self) -> Array:
        """Where a threshold is missing."""
        return np.logical_or.reduce([np.isnan(end) for end in self.ends.values()])

    def map(self, function: Callable[[Array], Array]) -> "Band":
        return Band(*(None if end is None else function(end) for end in (self.low, self.high)))

    def take(self, cells: Array | slice) -> "Band":
        return self.map(lambda end: end[cells])

    def widened(self, margin: Array | float) -> "Band":
        low, high = self.low, self.high
        return Band(None if low is None else low - margin, None if high is None else high + margin)

    def allowing_rounding(self, terms: Array, normal: Array | float = 0.0) -> "Band":
        """The band for means of so many terms. One that equals a threshold on paper is not past it.

        Each addition may add a relative error of one machine epsilon, and so may the trip to a
        departure from the `normal` and back.
        """
        relative = np.maximum(np.minimum(terms, LONGEST_SUM) * np.finfo(float).eps, ROUNDING)
        size = np.abs(list(self.ends.values())).max(axis=0)
        return self.widened(relative * np.maximum(size, np.abs(normal)))

    def chance(self, marginals: Marginals) -> Array:
        """The probability that the null hypothesis holds."""
        return marginals.between(self.low, self.high)

    def holds(self, values: Array) -> Array:
        """Where the null hypothesis is true of these values, whose last axis is the cells."""
        under = False if self.low is None else values < self.low
        over = False if self.high is None else values > self.high
        return ~np.logical_or(under, over)
