"""Check the keywords that say how to fit."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from fieldfdr.errors import InputError, check_choice, check_count, is_number
from fieldfdr.inference.setup import Settings
from fieldfdr.io.output.write import PathLike
from fieldfdr.io.remarks import Remarks
from fieldfdr.predictive.variant import Variant
from fieldfdr.solvers.choice import CHOICES


def as_list(given: Any) -> list[Any]:
    """One item or several, without repeats."""
    if given is None:
        return []
    return list(dict.fromkeys(given)) if are_several(given) else [given]


def as_sources(data: Any) -> list[Any]:
    """The files or tables that `data` stands for."""
    return list(data) if isinstance(data, list | tuple) else [data]


def absolute(path: PathLike) -> str:
    return os.path.abspath(os.path.expanduser(path))


def are_several(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def models_for(model: Any) -> tuple[Variant, ...]:
    """The models that are named, or none if the automatic candidates are wanted."""
    names = as_list(model)
    if "auto" in names and len(names) > 1:
        raise InputError("--model auto stands alone. Either name every model, or name none.")
    return tuple(dict.fromkeys(Variant.parse(name) for name in names if name != "auto"))


def settings_for(
    fix: Mapping[str, float] | None, priors: str, inference: str, solver: str, seed: int
) -> Settings:
    check_choice("priors", priors, ("default", "paper"))
    check_choice("inference", inference, ("auto", "mcmc", "plugin"))
    check_choice("solver", solver, CHOICES)
    check_count("seed", seed, least=0)
    if not isinstance(fix, Mapping | None):
        raise InputError(
            f"fix maps names to numbers, as in fix={{'range': 5}}; it cannot be {fix!r}."
        )
    for name, value in (fix or {}).items():
        if not is_number(value):
            raise InputError(f"{name} must be fixed at a finite number, not {value!r}.")
    fixed = {name: float(value) for name, value in (fix or {}).items()}
    return Settings(fixed, priors, inference, solver, int(seed))


def fix_with_known_noise(fix: Mapping[str, float], remarks: Remarks) -> dict[str, float]:
    """With `se`, the variance that would be called noise is part of the signal."""
    fixed = dict(fix)
    if "noise_var" in fixed and "nugget_var" not in fixed:
        fixed["nugget_var"] = fixed.pop("noise_var")
        remarks.warn(
            "With --se the noise is known, so the fixed noise_var was taken as nugget_var: real "
            "variation too fine for the readings to resolve, on top of se."
        )
    return fixed
