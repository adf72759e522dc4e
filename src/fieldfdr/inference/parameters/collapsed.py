"""The log posterior of a model whose times are independent, each with a variance of its own.

Given the other parameters and the mean, those variances are independent too. One
eigendecomposition for each time gives its likelihood on a whole grid of variances, so they are
summed out, and the search and the sampling stay in a few dimensions however many times there are.
"""

import math

import numpy as np
from scipy.special import ndtr

from fieldfdr.arrays import Array, Values
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.problem import Problem
from fieldfdr.likelihood.tilting import log_sum
from fieldfdr.solvers.protocol import Derivatives

WIDE_STEP = 0.01
"""The step in u of the differences, wide enough that second differences keep their digits."""


class CollapsedLogPosterior(LogPosterior):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.local = [parameter for parameter in problem.parameters if parameter.local]
        layout = problem.readings.layout
        widest = np.diff(layout.starts).max()
        prior, start = self.local[0].prior, self.local[0].starts[0]
        # The trapezoid rule is all but exact at a spacing near the posterior sd.
        spacing = min(0.5, 1.3 * math.sqrt(2 / widest))
        self.grid = np.arange(min(start - 13, -8), max(start + 7, 3), spacing)
        self.variances = np.tile(prior.value(self.grid), (len(self.local), 1))
        self.grid_prior = np.tile(prior.log_density(self.grid), (len(self.local), 1))
        for time, parameter in enumerate(self.local):
            if parameter.name in problem.fixed:
                self.variances[time], self.grid_prior[time] = problem.fixed[parameter.name], 0

        # Times with the same sites and the same noise share their eigendecomposition.
        pattern = problem.noise(problem.start)
        self.groups: dict[bytes, list[tuple[int, slice]]] = {}
        for time, cells in enumerate(layout.by_time()):
            key = layout.site[cells].tobytes() + pattern[cells].tobytes()
            self.groups.setdefault(key, []).append((time, cells))

    def log_likelihood(self, values: Values) -> float:
        return self._sum_out(values)[0] + float(np.sum(self.problem.within_cells(values)))

    def likelihood_derivatives(self, u: Array) -> tuple[float, Derivatives]:
        """By central differences, since only two or three parameters are left."""

        def near(moves: Array) -> Array:
            return np.array([self.log_likelihood(self.named(u + move)) for move in moves])

        moves, (i, j) = WIDE_STEP * np.eye(len(u)), np.triu_indices(len(u), 1)
        here, up, down = self.log_likelihood(self.named(u)), near(moves), near(-moves)
        hessian = np.diag(2 * here - up - down)
        hessian[i, j] = hessian[j, i] = up[i] + up[j] - here - near(moves[i] + moves[j])
        sizes, axes = np.linalg.eigh(hessian / WIDE_STEP**2)
        return here, Derivatives((up - down) / (2 * WIDE_STEP), (axes * np.abs(sizes)) @ axes.T)

    def centre(self, u: Array) -> dict[str, float]:
        values = self.named(u)
        return self._with_local(values, self._sum_out(values)[1] @ self.grid)

    def complete(self, u: Array, node: int) -> dict[str, float]:
        """Each variance is one sd up or down, and the other way round at the neighbouring node."""
        values = self.named(u)
        weights = self._sum_out(values)[1]
        below = np.cumsum(weights, axis=1) - weights / 2
        sides = np.random.default_rng(node // 2).choice([-1.0, 1.0], len(weights)) * (-1) ** node
        pairs = zip(ndtr(sides), below, strict=True)
        return self._with_local(values, np.array([np.interp(*pair, self.grid) for pair in pairs]))

    def _with_local(self, values: Values, u: Array) -> dict[str, float]:
        local = zip(self.local, self.local[0].prior.value(u).tolist(), strict=True)
        return {**values, **{each.name: value for each, value in local}, **self.problem.fixed}

    def _sum_out(self, values: Values) -> tuple[float, Array]:
        """The log likelihood, and the posterior of each time's variance on the grid.

        The mean couples the times. Its posterior is close to Gaussian, so it goes by Laplace.
        """
        base, gram = self._by_time(values)
        cross, design = gram[..., 1:, 0], gram[..., 1:, 1:]
        centre = np.zeros(cross.shape[-1])
        for _ in range(50):
            score = cross - design @ centre
            terms = base - (gram[..., 0, 0] - (cross + score) @ centre) / 2
            weights, total = _normalise(terms)
            precision = np.tensordot(weights, design, 2)
            step = np.linalg.solve(precision, np.tensordot(weights, score, 2))
            if step @ precision @ step < 1e-12:
                break
            centre = centre + step
        apart = score - np.einsum("tg,tgi->ti", weights, score)[:, None]
        curvature = precision - np.tensordot(weights[..., None] * apart, apart, ((0, 1), (0, 1)))
        if np.any(np.linalg.eigvalsh(curvature) <= 0):
            curvature = precision
        widened = terms - np.tensordot(design, np.linalg.inv(curvature), 2) / 2
        return total - float(np.linalg.slogdet(curvature)[1]) / 2, _normalise(widened)[0]

    def _by_time(self, values: Values) -> tuple[Array, Array]:
        """For each time and each variance: log prior - log|K| / 2, and columns' K⁻¹ columns."""
        problem, readings = self.problem, self.problem.readings
        layout, columns = readings.layout, problem.trend.columns(readings.values, readings.design)
        root = np.sqrt(problem.noise(values) + problem.nugget(values))
        space = problem.model.covariance(values, layout).space.matrix(layout.sites, layout.sites)
        logdet = np.empty(self.variances.shape)
        gram = np.empty((*logdet.shape, columns.shape[1], columns.shape[1]))
        for group in self.groups.values():
            sites, scale = layout.site[group[0][1]], root[group[0][1]]
            spectrum, basis = np.linalg.eigh(space[np.ix_(sites, sites)] / np.outer(scale, scale))
            for time, cells in group:
                rotated = basis.T @ (columns[cells] / scale[:, None])
                total = 1 + np.outer(self.variances[time], spectrum.clip(0))
                logdet[time] = np.log(total).sum(axis=1) + 2 * np.log(scale).sum()
                products = (rotated[:, :, None] * rotated[:, None, :]).reshape(len(scale), -1)
                gram[time] = ((1 / total) @ products).reshape(gram.shape[1:])
        return self.grid_prior - logdet / 2, gram


def _normalise(terms: Array) -> tuple[Array, float]:
    """Each row of exp(terms) scaled to sum to one, and the sum of the rows' log totals."""
    totals = log_sum(terms.T)
    return np.exp(np.maximum(terms - totals[:, None], -600)), float(totals.sum())


def log_posterior_for(problem: Problem) -> LogPosterior:
    return (CollapsedLogPosterior if problem.by_time else LogPosterior)(problem)
