"""The log posterior of a model whose times are independent, each with a variance of its own.

Given the other parameters and the mean, those variances are independent too. One
eigendecomposition for each time gives its likelihood on a whole grid of variances, so they are
summed out, and the search and the sampling stay in a few dimensions however many times there are.
"""

import math

import numpy as np
from scipy.special import ndtr

from fieldfdr.arrays import Array, Values
from fieldfdr.errors import InputError
from fieldfdr.inference.parameters.log_posterior import LogPosterior
from fieldfdr.inference.problem import Problem
from fieldfdr.solvers.protocol import FLOPS


class CollapsedLogPosterior(LogPosterior):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.local = [parameter for parameter in problem.parameters if parameter.local]
        layout = problem.readings.layout
        self.sizes = np.diff(layout.starts)
        if self.sizes.max() > 5000:
            raise InputError(
                f"Model {problem.model.label!r} takes up to 5,000 sites at a time, and these data "
                f"have {self.sizes.max():,}. Use --model spatial or separable."
            )
        prior, start = self.local[0].prior, self.local[0].starts[0]
        # The trapezoid rule is all but exact at a spacing near the posterior sd.
        spacing = min(0.5, 1.3 * math.sqrt(2 / self.sizes.max()))
        self.grid = np.arange(min(start - 13, -8), max(start + 7, 3), spacing)
        self.variances = np.tile(prior.value(self.grid), (len(self.local), 1))
        self.log_prior = np.tile(prior.log_density(self.grid), (len(self.local), 1))
        for time, parameter in enumerate(self.local):
            if parameter.name in problem.fixed:
                self.variances[time], self.log_prior[time] = problem.fixed[parameter.name], 0

        # Times with the same sites and the same noise share their eigendecomposition.
        pattern = problem.noise(problem.start)
        self.groups: dict[bytes, list[tuple[int, slice]]] = {}
        for time, cells in enumerate(layout.by_time()):
            key = layout.site[cells].tobytes() + pattern[cells].tobytes()
            self.groups.setdefault(key, []).append((time, cells))

    @property
    def seconds(self) -> float:
        sizes = np.array([self.sizes[group[0][0]] for group in self.groups.values()], dtype=float)
        eigen = np.sum(5 * sizes**3 / FLOPS + 6e-8 * sizes**2 + 3e-5)
        return float(eigen + len(self.grid) * (8e-9 * self.sizes.sum() + 3e-7 * len(self.sizes)))

    def log_likelihood(self, values: Values) -> float:
        return self._sum_out(values)[0] + float(np.sum(self.problem.within_cells(values)))

    def centre(self, u: Array) -> dict[str, float]:
        values = self.named(u)
        return self._with_local(values, self._sum_out(values)[1] @ self.grid)

    def complete(self, u: Array, rng: np.random.Generator) -> list[dict[str, float]]:
        """Each variance one sd up in one set and one sd down in the other."""
        values = self.named(u)
        weights = self._sum_out(values)[1]
        below = np.cumsum(weights, axis=1) - weights / 2
        side = rng.choice([-1.0, 1.0], size=len(weights))
        return [
            self._with_local(
                values,
                np.array([np.interp(*pair, self.grid) for pair in zip(at, below, strict=True)]),
            )
            for at in (ndtr(side), ndtr(-side))
        ]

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
        return self.log_prior - logdet / 2, gram


def _normalise(terms: Array) -> tuple[Array, float]:
    """Each row of exp(terms) scaled to sum to one, and the sum of the rows' log totals."""
    top = terms.max(axis=1, keepdims=True)
    weights = np.exp(np.maximum(terms - top, -600))
    totals = weights.sum(axis=1, keepdims=True)
    return weights / totals, float(np.sum(top + np.log(totals)))


def log_posterior_for(problem: Problem) -> LogPosterior:
    problem.cost  # noqa: B018  (raises if no solver can take it)
    return (CollapsedLogPosterior if any(each.local for each in problem.free) else LogPosterior)(
        problem
    )
