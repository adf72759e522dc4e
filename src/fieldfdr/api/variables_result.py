"""What `detect` returns for several variables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from fieldfdr.api.result import Result
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.stacked import Stacked, all_models
from fieldfdr.gridded.stored import StoredChunks
from fieldfdr.gridded.variables import stack
from fieldfdr.present import variables_text
from fieldfdr.present.highlights import highlights
from fieldfdr.present.matrix import Matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VariablesResult(Result):
    def __init__(
        self, findings: Findings, known: Collection[str], parts: Mapping[str, Result]
    ) -> None:
        super().__init__(findings, known)
        self._parts = dict(parts)

    @property
    def variables(self) -> Mapping[str, Result]:
        return MappingProxyType(self._parts)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The summary as plain data: what `--json` prints."""
        summaries = {name: each.summary for name, each in self._parts.items()}
        return self._summary | {
            "models": all_models(summaries),
            "highlights": highlights(self._matrix.pooled),
            "matrix": self._matrix.summary(),
            "variables": summaries,
        }

    @property
    def _stored(self) -> StoredChunks | None:
        stacked = self._findings.chunks
        assert isinstance(stacked, Stacked)
        parts = [each for each in stacked.parts.values() if isinstance(each, StoredChunks)]
        if not parts:
            return None
        chunked = stack([each.chunked for each in parts], list(self._parts), stacked.units)
        return replace(parts[0], chunked=chunked)

    @cached_property
    def _matrix(self) -> Matrix:
        parts = self._parts.items()
        return Matrix.of({name: (each._overview, each.summary) for name, each in parts})

    def _text(self, verbose: bool) -> str:
        return variables_text.describe(self.summary, verbose)

    def _draw(self, figure: "Figure") -> None:
        from fieldfdr.present.variables_plot import draw

        draw(figure, self._matrix, self.summary)

    def _page(self) -> str:
        from fieldfdr.present.page.variables import render

        each = {name: part._draw for name, part in self._parts.items()}
        return render(self.summary, self._matrix, each)
