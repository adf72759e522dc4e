"""The cases of the study, and one replication of each, through the public interface."""

import logging
import time
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

import fieldfdr as ff
from study import means, samples, trends, truths

AT, BETWEEN = "at readings", "between readings"
DEFAULT, ALPHA, TOLERANCE = "Default", 0.05, 0.1
HALVED = "Half the limit"
JOINT_EVERY = 2
"""Joint draws cost as much as the fit, so only one sample in two is put to them."""
RIVAL_RUNS = 2
"""The other procedures are for context, and stop after so many replications."""


class Case(NamedTuple):
    where: str
    field: str
    design: str


CASES = [Case(BETWEEN, name, design) for design in samples.DESIGNS for name in samples.FIELDS]
CASES += [Case(BETWEEN, name, design) for design in samples.GAPS for name in truths.FIELDS]
CASES += [Case(BETWEEN, name, design) for design in samples.KINDS for name in samples.FIELDS]
for noise in ("known", "fitted"):
    CASES += [Case(AT, name, f"{noise} noise") for name in truths.CANDIDATES + truths.OUTSIDE]
    CASES += [
        Case(AT, name, f"{noise} noise of {share} sd")
        for name in truths.FIELDS
        for share in (0.15, 0.4)
    ]
CASES += [Case(means.WHERE, name, means.DESIGN) for name in means.FILES]
CASES += [Case(trends.WHERE, name, truth) for name in trends.WEATHERS for truth in trends.TRUTHS]


def files(case):
    """What a case reads under DATA/data: nothing if it is simulated."""
    if case.where == means.WHERE:
        name = means.FILES[case.field][0]
        stations = ["records/europe_pm10_stations.csv"] * name.startswith("europe")
        return [f"records/{name}", *stations]
    if case.field.startswith("USHCN"):
        return ["records/ushcn_summer_max.csv.gz", "records/ushcn_stations.csv"]
    if case.field in trends.REAL:
        return ["records/pacific_sst_winter.nc"]
    if case.field in truths.FIELDS:
        return [truths.FIELDS[case.field][0]]
    return [samples.FIELDS[case.field]] if case.field in samples.FIELDS else []


def replicate(shared, case, seed, alone=False):
    """A record for each threshold, procedure and error rate. `alone` runs only the default FDR."""
    logging.disable(logging.WARNING)
    threadpool_limits(1)
    start = time.perf_counter()
    runs = {
        AT: _at_readings,
        BETWEEN: _between_readings,
        means.WHERE: _means,
        trends.WHERE: _trends,
    }
    run = _other_kinds if case.design in samples.KINDS else runs[case.where]
    records = list(run(shared, case, seed, alone))
    about = {**case._asdict(), "seed": seed, "seconds": round(time.perf_counter() - start, 2)}
    return [about | record for record in records]


def _record(threshold, method, found, null, control="fdr"):
    found = np.asarray(found, dtype=bool)
    false = null[found].sum() / max(found.sum(), 1)
    return {
        "threshold": threshold,
        "method": method,
        "control": control,
        "error": float({"fdr": false, "fdx": false > TOLERANCE, "fwer": false > 0}[control]),
        "power": float((1 - null)[found].sum() / max((1 - null).sum(), 1)),
    }


def _null_prob(mean, sd, question):
    return ndtr(
        (mean - question["below"]) / sd if "below" in question else (question["above"] - mean) / sd
    )


def _is_null(truth, question):
    return (_null_prob(truth.to_numpy(), 1, question) >= 0.5).astype(float)


def _between_readings(shared, case, seed, alone):
    make = samples.gappy if case.design in samples.GAPS else samples.sampled
    split = make(shared, case.field, case.design, seed)
    fit = ff.fit(split.read, "v", se=split.se, jobs=1)
    places = split.tested.drop(columns="v")
    joint = not alone and (seed + CASES.index(case)) % JOINT_EVERY == 0
    for threshold, question in split.questions.items():
        for control in ("fdr", "fdx", "fwer") if joint else ("fdr",):
            found = fit.detect(**question, at=places, control=control).table["discovery"]
            yield _record(threshold, DEFAULT, found, _is_null(split.tested["v"], question), control)


def _other_kinds(shared, case, seed, alone):
    """Censored readings and prevalences. One fit is tested at its readings and between them."""
    if case.design == "prevalence":
        split, options = samples.surveyed(shared, case.field, seed), {"trials": "n"}
    else:
        split = samples.censored(shared, case.field, case.design, seed)
        options = {"se": split.se, "censored": "under"}
    read, places = split.read, split.tested.drop(columns="v")
    fits = {DEFAULT: ff.fit(read, "v", jobs=1, **options)}
    if "censored" in options and seed < RIVAL_RUNS and not alone:
        halved = read.assign(v=read["v"] / (1 + read["under"])).drop(columns="under")
        fits[HALVED] = ff.fit(halved, "v", se=split.se, jobs=1)
    for threshold, question in split.questions.items():
        for where, at, truth in ((AT, None, read["truth"]), (BETWEEN, places, split.tested["v"])):
            for method, fit in fits.items():
                found = fit.detect(**question, at=at).table["discovery"]
                yield _record(threshold, method, found, _is_null(truth, question)) | {
                    "where": where
                }


def _means(shared, case, seed, alone):
    for question, found, null, covered in means.outcomes(shared, case.field, seed):
        yield _record(question, DEFAULT, found, null) | {"coverage": float(covered.mean())}


def _trends(shared, case, seed, alone):
    """A hypothesis for each place and sign, so that a wrong sign is false. The rivals cost nothing,
    and are always run."""
    truth, found, rivals = trends.outcomes(shared, case.field, case.design, seed)
    null = np.append(truth <= 0, truth >= 0).astype(float)
    for method, signs in ({DEFAULT: found} | rivals).items():
        yield _record("either sign", method, np.append(signs > 0, signs < 0), null)


def _at_readings(shared, case, seed, alone):
    """Where the truth's law is Gaussian and known, a false discovery is counted by its exact
    probability given the data: that has the same mean as counting, and far less variance."""
    name, words = case.field, case.design.split()
    real = name in truths.FIELDS
    trial = (
        truths.real(shared, name, float(words[3]), seed) if real else truths.simulated(name, seed)
    )
    frame, se = trial.frame, trial.se if words[0] == "known" else None
    fits = {DEFAULT: ff.fit(frame, "v", se=se, jobs=1)}
    if rivals := seed < RIVAL_RUNS and not alone:
        model = "spatial" if name == "Only 30 points" else "separable"
        fits["Model 1"] = ff.fit(frame, "v", se=se, model=model, jobs=1)
    for threshold, questions in trial.questions.items():
        for question in questions:
            found = {key: fit.detect(**question).table["discovery"] for key, fit in fits.items()}
            null = _is_null(frame["truth"], question)
            if trial.oracle:
                null = _null_prob(*trial.oracle, question)
                found |= {"Oracle": ff.step_up(null)} if rivals else {}
            if rivals:
                p_values = _null_prob(frame["v"].to_numpy(), trial.se, question)
                found["Benjamini-Hochberg"] = false_discovery_control(p_values) <= ALPHA
            label = f"{threshold}, {next(iter(question))}" if name == "Skewed" else threshold
            for method, chosen in found.items():
                yield _record(label, method, chosen, null)
