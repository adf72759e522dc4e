"""What `detect` returns for several variables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from fieldfdr.api.result import Result
from fieldfdr.decision.findings import Findings
from fieldfdr.decision.stacked import Stacked, all_models
from fieldfdr.errors import InputError
from fieldfdr.gridded.stored import StoredChunks
from fieldfdr.gridded.variables import stack
from fieldfdr.io.output.write import PathLike
from fieldfdr.present import variables_text
from fieldfdr.present.highlights import highlights
from fieldfdr.present.matrix import Matrix

if TYPE_CHECKING:
    pass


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
        own = {name: each.summary for name, each in self._parts.items()}
        return self._summary | {
            "models": all_models(own),
            "highlights": highlights(self._matrix.pooled),
            "matrix": self._matrix.summary(),
            "variables": own,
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
        return Matrix.of(
            {name: each._overview for name, each in self._parts.items()},
            [each._scene() for each in self._parts.values()],
        )

    def _text(self, verbose: bool) -> str:
        return variables_text.describe(self.summary, verbose)

    def _picture(self) -> Any:
        return None

    def _draw(self, figure: Any) -> None:
        raise InputError("Draw each variable by itself, from the result's variables.")

    def report(self, path: PathLike) -> None:
        raise InputError("Report each variable by itself, from the result's variables.")
