"""What the user must be told about how their data was taken."""

from dataclasses import dataclass, field
from typing import SupportsInt

from fieldfdr.errors import agreeing


@dataclass(eq=False)
class Remarks:
    """Notes record a choice. Warnings are about data that was changed, left out or is in doubt.

    The words of a text that has "[singular|plural]" in it are made to agree with its `count`.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str, count: SupportsInt = 0) -> None:
        if (text := agreeing(count, text)) not in self.notes:
            self.notes.append(text)

    def warn(self, text: str, count: SupportsInt = 0) -> None:
        if (text := agreeing(count, text)) not in self.warnings:
            self.warnings.append(text)

    def extend(self, later: "Remarks") -> None:
        self._join(self, later)

    def lead_with(self, first: "Remarks") -> None:
        self._join(first, self)

    def _join(self, first: "Remarks", later: "Remarks") -> None:
        self.notes[:] = dict.fromkeys([*first.notes, *later.notes])
        self.warnings[:] = dict.fromkeys([*first.warnings, *later.warnings])
