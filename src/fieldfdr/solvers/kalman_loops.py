"""The Kalman filter and smoother, compiled. Readings are taken one at a time.

That is the univariate treatment of Durbin and Koopman (2012, section 6.4). `reads` is one site's
observation vector, and `moves` are its transition matrices.

The state holds `len(reads)` components for each site, component by component. Event i observes
`scale[i]` times site `site[i]`, after the transition `move[i]` (-1 for none). A site past the last
one is a linear combination of the sites, given by its row of `loads`. An event with infinite noise
changes nothing, so a target of prediction is such an event. A `scale` or `noise` of length one
holds throughout.

The lengths of the tuples `reads` and `several` are part of their types, so each size of state,
and the case of a single series, is compiled with its loops unrolled.
"""

from typing import Any

import numpy as np
from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from fieldfdr.arrays import Array
from fieldfdr.solvers.compiling import compiled
from fieldfdr.solvers.state_space import LARGEST

Reads = tuple[float, ...]
Flag = tuple[int, ...]
_compiled = compiled(fastmath={"contract", "reassoc"})
_inlined = njit(inline="always")
NEGLIGIBLE = 1e-140
"""Smaller entries are set to zero. Their products would become subnormal, which is very slow."""


@intrinsic
def _stack(typing: Any) -> Any:
    """Room on the stack for the square of the largest state, which can then stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), size=LARGEST**2)

    return types.CPointer(types.float64)(), generate


@_inlined
def _zeros(rows: int, columns: int, several: Flag) -> Array:
    array = np.empty((rows, columns)) if len(several) else carray(_stack(), (rows, columns))  # type: ignore[call-arg]
    for i in range(rows):
        for j in range(columns):
            array[i, j] = 0.0
    return array


@_inlined
def _at(values: Array, event: int) -> float:
    return values[min(event, len(values) - 1)]


@_inlined
def _span(site: int, sites: int) -> tuple[int, int]:
    """The sites that an event observes."""
    return (site, site + 1) if sites > 1 and site < sites else (0, sites)


@_inlined
def _shift(
    source: Array,
    result: Array,
    moves: Array,
    move: int,
    back: bool,
    parts: int,
    sites: int,
    width: int,
) -> None:
    """result = (the move, or its transpose if `back`, at every site) @ source."""
    for a in range(parts):
        for s in range(sites):
            for j in range(width):
                total = 0.0
                for b in range(parts):
                    weight = moves[move, b, a] if back else moves[move, a, b]
                    total += weight * source[b * sites + s, j]
                result[a * sites + s, j] = total


@_inlined
def _sandwich(
    matrix: Array, spare: Array, moves: Array, move: int, back: bool, parts: int, sites: int
) -> None:
    """matrix = move @ matrix @ move', in place."""
    _shift(matrix, spare, moves, move, back, parts, sites, parts * sites)
    for i in range(parts * sites):
        for a in range(parts):
            for s in range(sites):
                total = 0.0
                for b in range(parts):
                    weight = moves[move, b, a] if back else moves[move, a, b]
                    total += weight * spare[i, b * sites + s]
                matrix[i, a * sites + s] = total if abs(total) > NEGLIGIBLE else 0.0


@_compiled
def filter_covariance(
    reads: Reads,
    several: Flag,
    moves: Array,
    move: Array,
    site: Array,
    scale: Array,
    loads: Array,
    steady: Array,
    space: Array,
    noise: Array,
    explained: Array,
) -> tuple[Array, Array]:
    """For each event: the state's covariance with it, one over its variance given the earlier
    events, and, if `explained` has room, how much of the field's variance those explain."""
    parts, sites = len(reads), loads.shape[1] if len(several) else 1
    size, events = parts * sites, len(site)
    reduction = _zeros(size, size, several)  # the stationary covariance less the filter's
    spare = _zeros(size, size, several)
    gains, weights = np.empty((events, size)), np.empty(events)
    known = _zeros(1, size, several)[0]
    for i in range(events):
        if move[i] >= 0:
            _sandwich(reduction, spare, moves, move[i], False, parts, sites)
        low, high = _span(site[i], sites)
        for j in range(size):
            known[j] = gains[i, j] = 0.0
        for s in range(low, high):
            for a in range(parts):
                loading = _at(scale, i) * reads[a] * loads[site[i], s]
                for j in range(size):
                    known[j] += loading * reduction[a * sites + s, j]
                for b in range(parts):
                    for r in range(sites):
                        gains[i, b * sites + r] += loading * steady[a, b] * space[s, r]
        prior = earlier = 0.0
        for s in range(low, high):
            for a in range(parts):
                loading = _at(scale, i) * reads[a] * loads[site[i], s]
                prior += loading * gains[i, a * sites + s]
                earlier += loading * known[a * sites + s]
        weights[i] = 1 / (prior - earlier + _at(noise, i))
        if len(explained):
            explained[i] = earlier
        for j in range(size):
            known[j] = gains[i, j] = gains[i, j] - known[j]
        if weights[i] != 0:
            for j in range(size):
                share = known[j] * weights[i]
                for k in range(size):
                    reduction[j, k] += share * known[k]
    return gains, weights


@_compiled
def filter_means(
    reads: Reads,
    several: Flag,
    moves: Array,
    move: Array,
    site: Array,
    scale: Array,
    loads: Array,
    gains: Array,
    weights: Array,
    columns: Array,
) -> Array:
    """Each entry of the columns less its prediction from the earlier events."""
    parts, sites = len(reads), loads.shape[1] if len(several) else 1
    size, errors = parts * sites, np.empty(columns.shape)
    spare = _zeros(size, 1, several)
    for column in range(columns.shape[1]):
        state = _zeros(size, 1, several)
        for i in range(len(site)):
            if move[i] >= 0:
                _shift(state, spare, moves, move[i], False, parts, sites, 1)
                for j in range(size):
                    state[j, 0] = spare[j, 0]
            low, high = _span(site[i], sites)
            error = columns[i, column]
            for s in range(low, high):
                for a in range(parts):
                    error -= _at(scale, i) * reads[a] * loads[site[i], s] * state[a * sites + s, 0]
            errors[i, column] = error
            for j in range(size):
                state[j, 0] += gains[i, j] * weights[i] * error
    return errors


@_compiled
def smooth_means(
    reads: Reads,
    several: Flag,
    moves: Array,
    move: Array,
    site: Array,
    scale: Array,
    loads: Array,
    gains: Array,
    weights: Array,
    errors: Array,
) -> None:
    """The disturbance smoother, in place. Each error that it leaves, times its weight, is K⁻¹ y."""
    parts, sites = len(reads), loads.shape[1] if len(several) else 1
    size = parts * sites
    spare = _zeros(size, 1, several)
    for column in range(errors.shape[1]):
        later = _zeros(size, 1, several)
        for i in range(len(site) - 1, -1, -1):
            error = errors[i, column]
            for j in range(size):
                error -= gains[i, j] * later[j, 0]
            errors[i, column] = error
            if site[i] < sites:
                for a in range(parts):
                    later[a * sites + _span(site[i], sites)[0], 0] += (
                        _at(scale, i) * reads[a] * weights[i] * error
                    )
            if move[i] >= 0:
                _shift(later, spare, moves, move[i], True, parts, sites, 1)
                for j in range(size):
                    later[j, 0] = spare[j, 0]


@_compiled
def smooth_covariance(
    reads: Reads,
    several: Flag,
    moves: Array,
    move: Array,
    site: Array,
    scale: Array,
    loads: Array,
    gains: Array,
    weights: Array,
) -> Array:
    """How much of the field's variance at each event the later events explain."""
    parts, sites = len(reads), loads.shape[1] if len(several) else 1
    size, explained = parts * sites, np.empty(len(site))
    later, spare, product = (
        _zeros(size, size, several),
        _zeros(size, size, several),
        _zeros(1, size, several)[0],
    )
    for i in range(len(site) - 1, -1, -1):
        total = 0.0
        for j in range(size):
            inner = 0.0
            for k in range(size):
                inner += later[j, k] * gains[i, k]
            product[j] = inner * weights[i]
            total += inner * gains[i, j]
        explained[i] = total
        if site[i] < sites:
            precision = weights[i] * (1 + weights[i] * total)
            for a in range(parts):
                row, loading = a * sites + _span(site[i], sites)[0], _at(scale, i) * reads[a]
                for j in range(size):
                    later[row, j] -= loading * product[j]
                    later[j, row] -= loading * product[j]
                for b in range(parts):
                    later[row, b * sites + _span(site[i], sites)[0]] += (
                        precision * loading * _at(scale, i) * reads[b]
                    )
        if move[i] >= 0:
            _sandwich(later, spare, moves, move[i], True, parts, sites)
    return explained


@_compiled
def simulate(reads: Array, moves: Array, roots: Array, move: Array, shocks: Array) -> Array:
    """Paths of the process, one in each column. The shocks become the states."""
    paths = np.zeros((len(shocks), shocks.shape[2]))
    for i in range(len(shocks)):
        for a in range(len(reads) - 1, -1, -1):
            for path in range(shocks.shape[2]):
                total = 0.0
                for b in range(a + 1):
                    total += roots[move[i], a, b] * shocks[i, b, path]
                for b in range(len(reads) if i else 0):
                    total += moves[move[i], a, b] * shocks[i - 1, b, path]
                shocks[i, a, path] = total
                paths[i, path] += reads[a] * total
    return paths
