"""Decision rules: pure functions of null probabilities."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldfdr.arrays import Array
from fieldfdr.errors import InputError, check_choice, check_share


@dataclass(frozen=True)
class Rule:
    """The error rate to control, and at what level."""

    alpha: float = 0.05
    max_null: float = 0.5
    control: str = "fdr"
    tolerance: float = 0.1

    def __post_init__(self) -> None:
        check_share("alpha", self.alpha)
        check_share("max_null", self.max_null, zero=True, one=True)
        check_choice("control", self.control, ("fdr", "fdx", "fwer"))
        check_share("tolerance", self.tolerance, zero=True)
        for name in ("alpha", "max_null", "tolerance"):  # a NumPy scalar is not JSON
            object.__setattr__(self, name, float(getattr(self, name)))

    def cap(self, levels: Array, null_prob: Array) -> Array:
        """No level makes a discovery of a cell past `max_null`."""
        return np.where(null_prob > self.max_null, 1.0, levels)

    def selects(self, null_prob: Array) -> Array:
        """The discoveries under FDR control."""
        return self.cap(q_values(null_prob), null_prob) <= self.alpha


def step_up(null_prob: ArrayLike, alpha: float = 0.05) -> Array:
    """Select as many entries as possible while at most `alpha` of them are expected to be false.

    This is rule (4) of Liang, Habiger and Min: take the smallest null probabilities for as long
    as their mean stays within `alpha`. The guarantee is as good as the probabilities are. They
    must be posterior probabilities under a model that suits the data; p-values will not do.

    Parameters
    ----------
    null_prob
        Equal ones are taken or left together, and NaN marks an entry as untested.
    alpha
        The level.

    Returns
    -------
    numpy.ndarray
        Booleans, in the order and shape of the input.

    Raises
    ------
    InputError
        If an entry is not a probability.

    References
    ----------
    Liang, Habiger and Min (2017), https://arxiv.org/abs/1709.05269

    Examples
    --------
    >>> step_up([0.08, 0.0, 0.3, 0.01]).tolist()
    [True, True, False, True]
    >>> step_up([0, 0.08, 0.08, 0.08]).tolist()
    [True, False, False, False]
    """
    check_share("alpha", alpha)
    return q_values(null_prob) <= alpha


def q_values(null_prob: ArrayLike) -> Array:
    """The smallest level at which `step_up` selects each entry.

    Parameters
    ----------
    null_prob
        As in `step_up`.

    Returns
    -------
    numpy.ndarray
        In the order and shape of the input; NaN where that is NaN.

    Raises
    ------
    InputError
        If an entry is not a probability.

    Examples
    --------
    >>> q_values([0.1, float("nan"), 0.0]).tolist()
    [0.05, nan, 0.0]
    """
    given = as_probabilities(null_prob)
    flat = given.ravel()
    order = _argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    ranked = flat[order]
    running = (np.cumsum(ranked, dtype=np.longdouble) / np.arange(1, ranked.size + 1)).astype(float)
    # A mean that equals the level on paper must not pass it by a rounding error.
    running = np.where(running > 1e-3, running.round(15), running)
    levels = np.full(flat.shape, np.nan)
    levels[order] = np.minimum(running[last_of_tie(ranked)], ranked)
    return levels.reshape(given.shape)


def _argsort(probabilities: Array) -> Array:
    """Several times quicker than NumPy's on millions: sort the values with their positions in the
    last bits, which leaves only near ties to put right."""
    mask = (1 << len(probabilities).bit_length()) - 1
    order = (
        np.sort(np.abs(probabilities).view(np.int64) & ~mask | np.arange(len(probabilities))) & mask
    )
    return order[np.argsort(probabilities[order], kind="stable")]


def step_up_rows(null_prob: Array, alpha: float) -> Array:
    """`step_up` for each row of a matrix without NaN."""
    ranked = np.sort(null_prob, axis=1)
    over = np.cumsum(ranked, axis=1) > alpha * np.arange(1, ranked.shape[1] + 1)
    return null_prob < np.where(over, ranked, np.inf).min(axis=1, keepdims=True)


def last_of_tie(ranked: Array) -> Array:
    """For each entry of a sorted array, the position of the last entry equal to it."""
    ends = np.flatnonzero(np.diff(ranked, append=np.inf))
    return np.repeat(ends, np.diff(ends, prepend=-1))


def as_probabilities(null_prob: ArrayLike) -> Array:
    try:
        given: Array = np.asarray(np.ma.filled(np.ma.asarray(null_prob, dtype=float), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"Null probabilities must be numbers or NaN: {error}.") from None
    wrong = np.flatnonzero((given < 0) | (given > 1))
    if wrong.size:
        raise InputError(
            f"Null probabilities lie between 0 and 1, but entry {wrong[0]} is "
            f"{given.flat[wrong[0]]:g}. Divide percentages by 100; mark untested entries as NaN."
        )
    return given
