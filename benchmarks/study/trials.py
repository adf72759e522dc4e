"""The cases of the study, and one replication of each, through the public interface."""

import logging
import time
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

import fieldfdr as ff
from study import means, normals, samples, trends, truths, verdicts

AT, BETWEEN = "at readings", "between readings"
DEFAULT, ALPHA, TOLERANCE = "Default", 0.05, 0.1
HALVED = "Half the limit"
JOINT, JOINT_EVERY = (*samples.DESIGNS, *samples.WITHOUT_SE, *samples.GAPS), 5
"""Joint draws cost more than the fit, so only one sample in so many of these designs has them."""
FIRST_RUNS, FIRST_TREND_RUNS = 10, 160
"""The runs that every case has. Trends are quick, and get more."""
RIVAL_RUNS = 2
"""The other procedures are for context, and stop after so many replications."""


class Case(NamedTuple):
    where: str
    field: str
    design: str


CASES = [
    Case(BETWEEN, name, design) for design, (_, names) in samples.MAKERS.items() for name in names
]
for noise in ("known", "fitted"):
    CASES += [Case(AT, name, f"{noise} noise") for name in truths.CANDIDATES + truths.OUTSIDE]
    CASES += [
        Case(AT, name, f"{noise} noise of {share} sd")
        for name in truths.FIELDS
        for share in (0.15, 0.4)
    ]
CASES += [Case(means.WHERE, name, means.DESIGN) for name in means.FILES]
CASES += [Case(trends.WHERE, *pair) for pair in trends.CASES]
CASES += [Case(normals.WHERE, name, each) for name in normals.FILES for each in normals.DESIGNS]


def first_runs(where):
    """Any further runs of a case are only to settle the default's FDR."""
    return FIRST_TREND_RUNS if where == trends.WHERE else FIRST_RUNS


def files(case):
    """What a case reads under DATA/data: nothing if it is simulated."""
    if case.where == normals.WHERE:
        return normals.FILES[case.field]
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
    named = samples.FIELDS | samples.SOIL
    return [named[case.field]] if case.field in named else samples.REGIONS.get(case.field, [])


def replicate(shared, case, seed, alone=False):
    """A record for each threshold, procedure and error rate. `alone` runs only the default FDR."""
    logging.disable(logging.WARNING)
    threadpool_limits(1)
    alone = alone or seed >= first_runs(case.where)
    start = time.perf_counter()
    runs = {
        AT: _at_readings,
        BETWEEN: _between_readings,
        means.WHERE: _means,
        normals.WHERE: _normals,
        trends.WHERE: _trends,
    }
    records = list(runs[case.where](shared, case, seed, alone))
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
    """One fit is tested between its readings and, where their truth is known, at them."""
    split = samples.split(shared, case.field, case.design, seed)
    read, options = split.read.drop(columns="truth", errors="ignore"), split.options
    fits = {DEFAULT: ff.fit(read, "v", jobs=1, **options)}
    if "censored" in options and seed < RIVAL_RUNS and not alone:
        halved = read.assign(v=read["v"] / (1 + read["under"])).drop(columns="under")
        fits[HALVED] = ff.fit(halved, "v", se=options["se"], jobs=1)
    targets = [(AT, None, split.read["truth"])] if "truth" in split.read else []
    if split.tested is not None:
        targets.append((BETWEEN, split.tested.drop(columns="v"), split.tested["v"]))
    joint = not alone and case.design in JOINT and (seed + CASES.index(case)) % JOINT_EVERY == 0
    asked = [(name, "fdr") for name in fits] + [(DEFAULT, "fdx"), (DEFAULT, "fwer")] * joint
    drawn = not alone and case.design in verdicts.DESIGNS and seed % verdicts.EVERY == 0
    sample = split.read.get("truth", split.read["v"])
    for where, at, truth in targets:
        for threshold, question in split.questions.items():
            null = _is_null(truth, question)
            for method, control in asked:
                usual = (method, control) == (DEFAULT, "fdr")
                # The extent below a threshold is the complement of that above it.
                extent = usual and drawn and where == BETWEEN and "above" in question
                more = {"extent": True} if extent else {}
                result = fits[method].detect(**question, at=at, control=control, **more)
                table = result.table
                record = _record(threshold, method, table["discovery"], null, control)
                if usual:
                    record |= verdicts.of_clear(table, null)
                if extent:
                    found = result.summary["extent"]
                    record |= verdicts.of_extent(found, null, _is_null(sample, question))
                covered = truth.between(table["lower"].to_numpy(), table["upper"].to_numpy())
                yield record | {"where": where, "coverage": float(covered.mean())}


def _means(shared, case, seed, alone):
    for question, table, null, covered in means.outcomes(shared, case.field, seed):
        record = _record(question, DEFAULT, table["discovery"], null)
        yield record | verdicts.of_clear(table, null) | {"coverage": float(covered.mean())}


def _normals(shared, case, seed, alone):
    for question, found, null, covered in normals.outcomes(shared, case.field, case.design, seed):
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
            tables = {key: fit.detect(**question).table for key, fit in fits.items()}
            found = {key: table["discovery"] for key, table in tables.items()}
            null = _is_null(frame["truth"], question)
            if trial.oracle:
                null = _null_prob(*trial.oracle, question)
                found |= {"Oracle": ff.step_up(null)} if rivals else {}
            if rivals:
                p_values = _null_prob(frame["v"].to_numpy(), trial.se, question)
                found["Benjamini-Hochberg"] = false_discovery_control(p_values) <= ALPHA
            label = f"{threshold}, {next(iter(question))}" if name == "Skewed" else threshold
            for method, chosen in found.items():
                clear = verdicts.of_clear(tables[method], null) if method == DEFAULT else {}
                yield _record(label, method, chosen, null) | clear
