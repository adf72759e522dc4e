"""Add warps and tails to Gaussian fits: those that were named, or those that `auto` tries."""

from dataclasses import replace
from functools import partial
from itertools import chain

from fieldfdr.errors import InputError
from fieldfdr.inference.posterior import Posterior
from fieldfdr.inference.problem import step_of
from fieldfdr.likelihood.censored import Censored
from fieldfdr.likelihood.readings import Readings
from fieldfdr.likelihood.tallies import Shares, Tallies
from fieldfdr.parallel import Workers
from fieldfdr.predictive.plausibility import against, rank
from fieldfdr.predictive.predictive import Predictive
from fieldfdr.predictive.tails import with_tails
from fieldfdr.predictive.variant import Variant
from fieldfdr.predictive.warping import fit_warped, fit_with_known_noise

CLEAR_GAIN = 8.0
"""The gain in log score on a Gaussian model before other kinds of noise are tried. Gaussian data
seldom give so much."""


def check_suits(variant: Variant, readings: Readings) -> None:
    censored, known = isinstance(readings, Censored), readings.known_var
    if not readings.gaussian:
        allowed = variant.tails != "outliers" and not (censored and variant.tails == "hotspots")
        tails = variant.tails if allowed else "local"
        warped, exact = variant.warped and censored, variant.exact and censored
        if variant != (usable := Variant(variant.model, warped, tails, exact=exact)):
            kind = "censored readings" if censored else "counts"
            raise InputError(f"Model {variant.label!r} is not for {kind}. Use {usable.label!r}.")
    elif variant.tails == "hotspots":
        raise InputError(f"Model {variant.label!r} is for counts. Use +local for measurements.")
    if variant.tails == "outliers" and known is not None and not known.any():
        raise InputError(
            f"Model {variant.label!r} doubts readings that --se 0 makes exact. Use +local."
        )
    if variant.additive and known is not None:
        raise InputError(
            f"With --se, the noise is additive anyway. Leave +additive out of {variant.label!r}."
        )
    if variant.exact and (known is not None or readings.scatter.any()):
        raise InputError(
            f"Model {variant.label!r} takes readings as exact, but their error is known from --se "
            "or from replicates. Leave out +exact."
        )


def _can_warp(posterior: Posterior) -> bool:
    """A fixed mean or variance is in the data's units, so it fixes the scale too."""
    problem = posterior.problem
    scaled = [each.name for each in problem.parameters if each.kind == "variance"]
    measured = problem.readings.gaussian or isinstance(problem.readings, Censored)
    return measured and not problem.fixed.keys() & {*scaled, *problem.readings.terms}


def as_named(task: tuple[Posterior, Variant]) -> Predictive:
    """With the variant's warp and tails. Its readings are not yet taken as exact."""
    plain, variant = task
    predictive: Predictive | None = Predictive.of(plain, plain)
    if variant.warped:
        if not _can_warp(plain):
            raise InputError(
                f"Model {variant.label!r} fits its own scale, so its mean and variances cannot be "
                "fixed or borrowed. Leave out +warp."
            )
        predictive = _warped(plain, variant.additive, insist=True)
    assert predictive is not None
    return with_tails(predictive, variant.tails) if variant.tails else predictive


def _warped(plain: Posterior, additive: bool = False, insist: bool = False) -> Predictive | None:
    """None if no warp helps, unless `insist` is set."""
    if not (found := fit_warped(fit_with_known_noise(plain) if additive else plain, insist)):
        return None
    warp, posterior = found
    if additive:  # The replicates add the same to its score as to the plain one.
        posterior = replace(posterior, extra=posterior.extra + plain.extra)
    return Predictive.of(plain, posterior, warp, additive)


def _local(plain: Posterior, warping: bool) -> Predictive:
    """With a scale regression, and on a warped scale if that helps."""
    warped = _warped(plain) if warping and _can_warp(plain) else None
    return with_tails(warped or Predictive.of(plain, plain), "local")


def _additive(base: Posterior, warped: Predictive, unwarped: Predictive) -> list[Predictive]:
    """The warped model with a fitted noise that is even on the data's scale, if that scores better.
    It is slow, so it is tried only where the warp matters and leaves the noise's scale in doubt."""
    if base.problem.readings.known_var is not None or not base.problem.plan.additive:
        return []
    if warped.score < base.score + CLEAR_GAIN or not against(warped, unwarped, None).plausible:
        return []
    found = _warped(base, additive=True)
    forms = [with_tails(found, "local")] if found else []
    return [each for each in forms if each.score > warped.score]


def _for_counts(plain: Posterior) -> list[Predictive]:
    """Rates get hot spots and shares a scale regression. The other joins if it scores better."""
    gaussian, shares = Predictive.of(plain, plain), isinstance(plain.problem.readings, Shares)
    if gaussian.model.flat:
        return [with_tails(gaussian, "hotspots")]
    hot_spots, local = with_tails(gaussian, "hotspots"), with_tails(gaussian, "local")
    usual, other = (local, hot_spots) if shares else (hot_spots, local)
    return [usual, other] if other.score > usual.score else [usual]


def automatic(points: list[Posterior], warping: bool, workers: Workers) -> list[Predictive]:
    """The plain candidates, and each plausible one with its additions. For noisy readings, also the
    other ways to split the best of those into signal and noise."""
    plain = [Predictive.of(each, each) for each in points]
    problem, readings = points[0].problem, points[0].problem.readings
    bases = [each.predictive.posterior for each in rank(plain) if each.plausible]
    bases = [each for each in bases if each.problem.free]
    if not bases or not problem.plan.additions:
        return plain
    step = step_of(each.problem for each in bases)
    if isinstance(readings, Tallies):
        return plain + list(chain(*workers.map(_for_counts, bases, "Fitting tails", step)))
    local = workers.map(partial(_local, warping=warping), bases, "Fitting tails", step)
    best, base = max(zip(local, bases, strict=True), key=lambda pair: pair[0].score)
    if not readings.gaussian or best.posterior.certain:
        return plain + local
    with workers.here():
        unwarped = [with_tails(Predictive.of(base, base), "local")] if best.warp else []
        doubting = [with_tails(each, "outliers") for each in (best, *unwarped)]
        additive = _additive(base, best, *unwarped) if unwarped else []
    doubting = [each for each in doubting if each.score > base.score + CLEAR_GAIN]
    return plain + local + unwarped + doubting + additive
