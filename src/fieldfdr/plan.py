"""Every choice of method that depends on the size of the data.

Each is a pure function of the data's shape. None depends on a clock, on the machine, or on the
solvers' estimates of their own cost, so tuning a solver cannot change an answer. The table of
choices in docs/method.md describes this module.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

BLOCKS_FROM = {"tiles": 100_000, "auto": 500_000, "named": 4_000_000}
"""The cells from which a grid is taken block by block: when tiles are asked for, by default, and
for named models, which keep their released answers for as long as a table is bearable."""

SMALL = 1000
"""The order up to which the hundreds of factorisations of a whole fit take seconds."""

QUICK = 400
"""The order up to which they take a fraction of a second, as each of `auto`'s candidates should."""

LARGE = 8000
"""The order up to which a few exact solves take seconds, and under 2 GB."""

SAMPLE = 3500
"""The same for the sample of a grid, whose blocks will be solved on tiles in any case."""

MEDIUM = 5000
"""The order up to which a dozen further solves are worth a small gain in accuracy."""

FULL_EFFORT, DRAWS, NODES = 800, 64, 8
"""At this order an automatic candidate gets up to so many draws of its parameters, and so many
nodes. Smaller data cost less and leave the parameters more open, so they get more, and larger data
fewer. benchmarks/averaging.py measures what that costs beside MCMC."""

NODE_WORK = 4000
"""Its nodes times its order are at most this. Only the smallest data leave the parameters so open
that they need 16 nodes to be within 0.02 of MCMC."""

THOROUGH = 8
"""A named model may have so many times the draws, and twice as many times the nodes."""

MOST_DRAWS, MOST_NODES = {False: 128, True: 4096}, {False: 16, True: 64}
"""More would not show beside the other errors. They are by whether the model is named."""

BLOCK_SITES, BLOCK_STATIONS, BLOCK_ORDER, SUBSET_WORK = 250, 64, 350, 1e6
"""A block of a subset has at most so many scattered sites, or so many stations and as many times
as keep it within this order. The squares of the blocks' orders add up to the last figure."""

THINNING = 4
"""A search starts on one in so many of those blocks."""

FOLDS = {True: 10, False: 3}
"""The folds in cross-validation, by whether the data are small. A solve grows as the cube of the
sites, so three take about as long as one solve of them all, and five take three times that."""

ADDITIONS_FROM = 20
"""With fewer cells, a warp or a scale regression would be all prior."""

LONG_RECORD = 16
"""The times that it takes to tell how correlation decays in time."""

REGIONAL_FROM = 300_000
"""The cells from which a search for each one's neighbours would outlast the fit."""

EXACT_PRIOR_DRAWS = 2500
"""The sites, or the times, up to which draws from the prior use a full Cholesky factor."""

EXACT_SUMS = 3e7
"""The most numbers that the exact posterior of means may handle: means by cells by nodes."""

MEAN_DRAWS, DRAWN_VALUES = (400, 4000), 2e7
"""The fewest and the most joint draws behind a mean. Between those, there are as many as give so
many values of the field, which is 160 MB."""
DRAWN_MEANS = 1000, 2e6
"""The errors of many means average out in an error rate, so they need no more draws than give the
second number of means, or than the first. A chance of 0.05 then has an error of 0.007."""

EXACT_DIVERGENCE = 1500
"""The cells up to which `compare` finds its divergences on all of them, and not on patches."""

RECENT_ROUNDS, OLDER_ROUNDS, HISTORY_CELLS = 16, 32, 2000
"""A question about the latest times keeps at least so many of the rounds of readings before them,
and a sample of so many older ones. With 32, a lasting offset adds at most 3% to a variance. Each
part has at least so many cells, on which the checks near the threshold are made."""

MOST_REGIONS = 6000
"""The regions up to which their graph is used. Its dense eigendecomposition then takes about a
minute, and 1 GB."""

LONG_TREND, KENDALL_READINGS = 120, 400
"""The times past which a trend's errors are those of block means, as memory from day to day says
little of that from year to year; and past which Mann-Kendall's pairs are of so many medians."""

FINEST_STEPS, FEW_STEPS = 20, 2000
"""A mean over time skips steps evenly once there are so many for each time that was read, and so
many in all. A period keeps at least the former."""

ZONE_CELLS, ZONE_POINTS, POINTS_IN_A_ZONE = 200_000, 2000, (12, 300)
"""The points that stand for polygons' areas: about the most over all times, the most at one time,
and the fewest and the most in one polygon."""

TILE_SIDES, TILE_LENGTHS = (18, 12, 8, 5), (160, 64, 24, 10, 4)
"""The sizes of a tile's core to choose from: its side in sites, and its length in times."""

_USUAL_OVERLAP = (16, 8)
"""What the overlap usually adds to a tile's side and to its length."""

_TILE_OVERHEAD = (9e7, 6e3)
"""The interpreter's work for each tile and for each of its cells, counted as operations."""

_VECCHIA_WORK = 9e5
"""A cell under the Vecchia approximation adds this much to the cube of the order."""


@dataclass(frozen=True)
class Shape:
    """The counts that say how much work one model is on one data set."""

    cells: int
    sites: int
    times: int
    irregular: float
    """The points of the grid of sites by times that are absent, or have a noise of their own."""
    across_sites: bool = True
    across_times: bool = True
    """Whether the model links different sites, and different times."""
    states: int | None = 1
    """The size of one site's state in the Kalman filter, or None if the model has no such form."""
    solves: int = 1
    """How many solves' worth of work one likelihood is, where it needs more than one."""

    @property
    def stations(self) -> bool:
        """Whether sites are read again and again, unlike a survey's or a moving sensor's."""
        return self.cells > 3 * self.sites

    @property
    def order(self) -> float:
        """The number of scattered points that would be as much work to solve exactly.

        Its cube is the least of the textbook operation counts of a Cholesky factorisation, of the
        Kronecker solver and of the Kalman filter.
        """
        cells, sites, times = map(float, (self.cells, self.sites, self.times))
        if not (self.across_sites or self.across_times):
            return cells ** (1 / 3)
        counts = [
            cells**3 if self.across_times else cells**3 / times**2,
            15 * (sites**3 + times**3) + cells * self.irregular * (sites + self.irregular),
        ]
        if self.states is not None and times > 1:
            state = self.states * (sites if self.across_sites else 1)
            counts.append(cells * (2000 + 12 * state**2))
        return float(min(counts)) ** (1 / 3)

    def part(self, sites: int, times: int) -> "Shape":
        """The shape of a typical block with at most so many sites and times."""
        sites, times = min(sites, self.sites), min(times, self.times)
        share = sites * times / (self.sites * self.times)
        cells, irregular = math.ceil(share * self.cells), share * self.irregular
        return replace(self, cells=cells, sites=sites, times=times, irregular=irregular)


@dataclass(frozen=True)
class Plan:
    """How one model is fitted to one data set."""

    approximations: tuple[str, ...]
    """The solvers to prefer to an exact one, in order. It is empty where exact is affordable."""
    search_subset: bool
    """Whether the search for the mode runs on a subset of the cells."""
    search_all: bool
    """Whether it runs on all of them, after any subset."""
    folds: int
    """The parts into which a network's sites are split, to be withheld in turn."""
    draws: int
    """The most importance draws of the parameters. With none, their posterior is Gaussian."""
    nodes: int
    """The sets of parameters that the field is averaged over. One is the mode."""
    additions: bool
    """Whether `auto` adds warps and scale regressions."""
    regional: bool
    """Whether roughness is measured by region, and not around each cell."""
    warp_noise: bool
    """Whether a known noise may be carried through a warp, which takes a dozen solves."""
    additive: bool
    """Whether `auto` may also carry a fitted noise through it, which takes a search of its own."""
    light: bool
    """Whether `for_a_sharp_noise` stays at the mode."""
    order: float
    """As `Shape.order`, for one likelihood by the solver that is planned."""

    def for_a_sharp_noise(self) -> "Plan":
        """The plan if the noise is known or well determined. Past the quick sizes, the other
        parameters then matter too little to an automatic candidate to be averaged over."""
        return replace(self, draws=0, nodes=1) if self.light else self

    def in_words(self, mcmc: bool = False) -> dict[str, str]:
        """A phrase for each choice, for the summary."""
        cells = ["a subset"] * self.search_subset + ["all cells"] * self.search_all
        sample = "importance sampling" if self.draws else "a Gaussian approximation"
        sample = "MCMC" if mcmc else sample
        most = "up to " * (self.draws > 0 and not mcmc)
        average = f"{most}{self.nodes} sets of parameters from {sample}"
        return {
            "solver": " or else ".join([*self.approximations, "exact"]),
            "search": f"on {', then on '.join(cells)}",
            "averaging": average if self.nodes > 1 else "none",
            "additions": "possible" if self.additions else "none, as the cells are too few",
            "roughness": "by region" if self.regional else "around each cell",
        }


def plan_for(
    shape: Shape, *, thorough: bool, searching: bool, solver: str = "auto", blocks: bool = False
) -> Plan:
    """`thorough` is for named Gaussian models, which are held to long MCMC runs. `searching` says
    that some parameter is free, and `blocks` that the readings are of a grid taken in blocks."""
    approximations, order = _solved(shape, searching, solver, blocks)
    tiled = approximations[:1] == ("tiles",)
    # Under a warp, a known noise differs from cell to cell.
    uneven = replace(shape, irregular=shape.sites * shape.times * (shape.times > 1))
    uneven_solvers, uneven_order = _solved(uneven, searching, solver, blocks)
    small = order <= SMALL and not approximations
    effort = 0.0 if tiled or blocks else FULL_EFFORT / order
    nodes = NODES * effort**3
    nodes = 2 * THOROUGH * nodes if thorough else min(nodes, NODE_WORK / order)
    return Plan(
        approximations,
        search_subset=not small or (not thorough and shape.order > QUICK),
        search_all=small or (thorough and order <= MEDIUM and not tiled),
        folds=FOLDS[small],
        draws=small
        * int(min(DRAWS * effort * (THOROUGH if thorough else 1), MOST_DRAWS[thorough])),
        nodes=_power_of_two(nodes, MOST_NODES[thorough]),
        additions=shape.cells >= ADDITIONS_FROM,
        regional=blocks or shape.cells > REGIONAL_FROM,
        warp_noise=uneven_order <= MEDIUM and not ("tiles" in uneven_solvers or blocks),
        additive=uneven_order <= SMALL and not (uneven_solvers or blocks),
        light=not thorough and order > QUICK,
        order=order,
    )


def _solved(
    shape: Shape, searching: bool, solver: str, blocks: bool
) -> tuple[tuple[str, ...], float]:
    """The approximations to prefer, and the order of one likelihood."""
    order, approximations = shape.order, tuple[str, ...]()
    if solver in ("tiles", "vecchia"):
        approximations = (solver,)
    elif solver == "auto" and order > _exact_up_to(shape, searching, blocks):
        # A separable field screens badly, so Vecchia's few neighbours are a poor guide to it.
        approximations = ("tiles", "vecchia") if shape.stations else ("vecchia",)
    if approximations == ("vecchia",):
        order = (_VECCHIA_WORK * shape.cells) ** (1 / 3)
    return approximations, order * shape.solves ** (1 / 3)


def _exact_up_to(shape: Shape, searching: bool, blocks: bool) -> float:
    if shape.stations:  # Their parameters are found on a subset, so few solves are needed.
        return SAMPLE if blocks else LARGE
    return SMALL if searching else LARGE


def _power_of_two(wanted: float, most: int) -> int:
    """Nodes come from cutting a sample in halves."""
    return 2 ** int(math.log2(min(max(wanted, 1), most)))


def worth_trying(candidate: Plan, first: Plan) -> bool:
    """Whether `auto` tries a further candidate."""
    if candidate.approximations and first.approximations:
        return True
    return candidate.order <= max(MEDIUM, 1.7 * first.order)  # That is five times the work.


def subset_for(shape: Shape) -> tuple[int, int, int]:
    """The most sites and times in each block of the subset for a search, and how many blocks."""
    sites, times = BLOCK_STATIONS if shape.stations else BLOCK_SITES, shape.times
    while shape.part(sites, times).order > BLOCK_ORDER and times > 1:
        times = math.ceil(times / 2)
    # Small blocks cost more than their order says, so none counts for less than a full one.
    return (
        sites,
        times,
        math.ceil(SUBSET_WORK / max(shape.part(sites, times).order, BLOCK_SITES) ** 2),
    )


class TileCore(NamedTuple):
    side: int
    length: int
    operations: float
    """The work of a tile for each cell of its core."""
    iterated: bool = False
    """Whether noise that differs between cells is met by iteration, and not by a dense solve."""


NEAR_CORE, NEAR_OVERLAP = TileCore(5, 4, 2e6), (20, 1)
"""The small tiles that give the variances of an iterated one, and their overlap in neighbours and
times. A variance depends on far fewer readings than a mean does."""


def tile_core(sites: int, times: int, irregular: float, absent: float) -> TileCore:
    """`irregular` is as in `Shape`, and `absent` is how many of those points have no cell."""
    direct, even = _direct_core(sites, times, irregular), _direct_core(sites, times, absent)
    operations = even.operations + NEAR_CORE.operations
    if direct.operations <= 2 * operations:  # Exact variances are worth twice the work.
        return direct
    return even._replace(operations=operations, iterated=True)


def _direct_core(sites: int, times: int, irregular: float) -> TileCore:
    """The core that takes the fewest operations, by a Kronecker solve or a dense one of its tile.
    `irregular` is as in `Shape`."""
    cores = []
    for side, length in itertools.product(TILE_SIDES, TILE_LENGTHS):
        wide = min((side + _USUAL_OVERLAP[0]) ** 2, sites)
        long = min(length + _USUAL_OVERLAP[1], times)
        cells, core = wide * long, min(side**2, sites) * min(length, times)
        gaps = irregular / sites / times * cells
        spectra = 5 * wide**3 * min(length / times, 1) + 5 * long**3 + 12 * long * wide**2
        kronecker = spectra + gaps * (gaps + wide) * (gaps / 3 + wide + core)
        overhead = _TILE_OVERHEAD[0] + _TILE_OVERHEAD[1] * cells
        operations = min(kronecker, cells**3 + 300 * cells**2) + overhead
        cores.append(TileCore(side, length, operations / core))
    # More of a small core lies near its edge, so it must save something.
    return min(cores, key=lambda each: each.operations * (1 + 4 / each.side))


def few_places(sites: int) -> bool:
    """Whether the places are too few to overrule a scale that the user chose. A warp would then be
    fitted to how each varies in time, which says little of how they differ on a map."""
    return sites < ADDITIONS_FROM


def suits_a_variance_for_each_time(cells: int, times: int) -> bool:
    """Many variances, each fitted to a few readings, would flatter a leave-one-out score."""
    return times <= 24 or cells >= 20 * times


def shortens_history(cells: int, sites: int) -> bool:
    """Whether a question about the latest times may leave out some of the older readings."""
    return cells > max(2 * HISTORY_CELLS, (RECENT_ROUNDS + OLDER_ROUNDS) * sites)


def history_rounds(cells_in_round: float) -> tuple[int, int]:
    """The fewest recent rounds that it keeps, and how many older ones."""
    enough = math.ceil(HISTORY_CELLS / cells_in_round)
    return max(RECENT_ROUNDS, enough), max(OLDER_ROUNDS, enough)


def worth_shortening(kept: int, cells: int) -> bool:
    """An exact answer is worth a quarter more work."""
    return cells > 1.25 * kept


def takes_blocks(cells: int, solver: str, named: bool) -> bool:
    """Whether a grid is taken block by block, and never as a table."""
    return cells >= BLOCKS_FROM["tiles" if solver == "tiles" else "named" if named else "auto"]


def draws_exactly(shape: Shape) -> bool:
    """Whether joint draws on these cells, which include the readings, can use the exact prior."""
    wide = shape.across_sites and shape.sites > EXACT_PRIOR_DRAWS
    long = shape.states is None and shape.times > EXACT_PRIOR_DRAWS
    sparse = shape.irregular > 50 * shape.cells + 1e5
    return shape.cells <= EXACT_PRIOR_DRAWS or not (wide or long or sparse)


def joint_draw_count(exact: bool) -> int:
    """An approximate solver needs a slow, iterative solve for each draw, so it gets fewer."""
    return 4000 if exact else 1000


def nodes_for_means(means: int, cells: int, longest_axis: int) -> int:
    """The most nodes over which so many means are found exactly. With none, they come from draws.

    The exact route forms the covariance of each axis in full, which bounds their length.
    """
    return int(EXACT_SUMS / cells / means) if longest_axis <= MEDIUM else 0


def draws_for_means(cells: int, means: int = 1) -> int:
    enough = max(DRAWN_MEANS[1] / means, DRAWN_MEANS[0])
    return int(min(max(DRAWN_VALUES / cells, MEAN_DRAWS[0]), MEAN_DRAWS[1], enough))


def draws_runs(cells: int) -> bool:
    """Whether windows and spells over so many cells come from joint draws, and not from bounds."""
    return cells * MEAN_DRAWS[0] <= DRAWN_VALUES


def stride_for_means(steps: float, in_period: float, read: int) -> int:
    """One in how many of a record's steps a mean is over, if so many of its times were `read`."""
    wanted = math.ceil(steps / max(FINEST_STEPS * read, FEW_STEPS))
    return int(min(wanted, in_period / FINEST_STEPS)) or 1


def points_in_a_zone(zones: int, steps: int) -> int:
    fewest, most = POINTS_IN_A_ZONE
    return int(min(max(min(ZONE_CELLS / steps, ZONE_POINTS) / zones, fewest), most))
