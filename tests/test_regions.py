"""Regions and counts."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import krige

import fieldfdr as ff

FIX = {"signal_var": 0.3, "rho": 0.8}
CORNERS = [(x, y) for x in range(4) for y in range(3)] + [(9, 9)]  # the last is an island
LINKS = np.array([[0 < max(abs(a - c), abs(b - d)) <= 1 for c, d in CORNERS] for a, b in CORNERS])
PAIRS = [(f"r{a}", f"r{b}") for a, b in np.argwhere(np.triu(LINKS))]


def leroux(links, signal_var, rho):
    return signal_var * np.linalg.inv(
        rho * (np.diag(links.sum(0)) - links) + (1 - rho) * np.eye(len(links))
    )


@pytest.fixture
def regions():
    rng = np.random.default_rng(0)
    shapes = [shapely.box(x, y, x + 1, y + 1) for x, y in CORNERS]
    columns = {
        "code": [f"r{n}" for n in range(13)],
        "v": rng.normal(size=13),
        "births": rng.integers(300, 3000, 13),
    }
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=32617)
    return frame.assign(deaths=rng.poisson(frame["births"] * 0.002 * np.exp(frame["v"] / 2)))


@pytest.mark.parametrize("source", ["polygons", "gal", "edges", "bare edges"])
def test_car_is_leroux_wherever_the_neighbours_come_from(regions, source, tmp_path):
    lists = [
        f"r{n} {row.sum()}\n" + " ".join(f"r{m}" for m in np.flatnonzero(row))
        for n, row in enumerate(LINKS)
    ]
    edges = "".join(f"{a},{b}\n" for a, b in PAIRS)
    text = {"gal": "0 13 x code\n" + "\n".join(lists), "edges": "from,to\n" + edges}.get(
        source, edges
    )
    (tmp_path / "links").write_text(text)
    data, options = regions.assign(v=regions["v"].mask(regions.index == 4)), {}
    if source != "polygons":
        data, options = pd.DataFrame(data[["code", "v"]]), {"neighbours": tmp_path / "links"}
    table = ff.detect(
        data, "v", below=0, se=0.5, model="car", fix=FIX, test_missing=True, **options
    ).table

    signal, known, ones = leroux(LINKS, **FIX), regions.index != 4, np.ones((13, 1))
    mean, sd = krige(
        signal[known][:, known],
        0.25,
        regions["v"][known],
        ones[known],
        signal[known],
        np.diag(signal),
        ones,
    )
    np.testing.assert_allclose(table["estimate"], mean, atol=1e-8)
    np.testing.assert_allclose(table["estimate_sd"], sd, atol=1e-8)


def by_mcmc(counts, exposure, prior, threshold, sweeps=4000, chains=40):
    """P(rate <= threshold) under a Gaussian log rate with a flat mean, one site at a time."""
    rng, precision = np.random.default_rng(0), np.linalg.inv(prior)
    precision -= np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
    x, null = np.tile(np.log((counts + 0.5) / exposure), (chains, 1)), 0
    for sweep in range(sweeps):
        for i, count in enumerate(counts):
            step = rng.normal(0, 2 / np.sqrt(precision[i, i] + count), chains)
            gain = count * step - exposure[i] * np.exp(x[:, i]) * np.expm1(step)
            gain -= step * (x @ precision[i]) + precision[i, i] * step**2 / 2
            x[:, i] += step * (gain > -rng.exponential(size=chains))
        null += (sweep >= 100) * (x <= np.log(threshold)).mean(0) / (sweeps - 100)
    return null


def test_counts_against_mcmc(regions):
    regions.loc[[0, 5], "deaths"] = 0
    table = ff.detect(regions, "deaths", exposure="births", above=0.002, model="car", fix=FIX).table
    expected = by_mcmc(
        regions["deaths"].to_numpy(),
        regions["births"].to_numpy(),
        leroux(LINKS, **FIX),
        0.002,
        1500,
    )
    np.testing.assert_allclose(table["null_prob"], expected, atol=0.03)


def test_sids_against_mcmc(shared):
    counties = gpd.read_file(shared / "data/regions/sids.geojson")
    result = ff.detect(
        counties, "SID74", exposure="BIR74", above=0.002, model="car", inference="plugin"
    )
    fitted = result.summary["models"][0]["parameters"]
    links = np.array([counties.intersects(shape) for shape in counties.geometry]) & ~np.eye(
        100, dtype=bool
    )
    prior = leroux(links, fitted["signal_var"], fitted["rho"])
    expected = by_mcmc(
        counties["SID74"].to_numpy(), counties["BIR74"].to_numpy(), prior, 0.002, 1000, 60
    )
    np.testing.assert_allclose(result.table["null_prob"], expected, atol=0.03)


def test_auto_on_regions_includes_a_model_of_distance(regions, command):
    regions.to_file("in.gpkg")
    printed = command(
        "detect in.gpkg --value deaths --exposure births --above 0.002 --inference plugin "
        "--plot map.png --verbose"
    ).stdout
    assert all(
        words in printed
        for words in ("car:", "spatial:", "(deaths / births)", "1 of them an island")
    )
    assert Path("map.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"deaths": -1}, {}, "'deaths' has -1.0 in row 3.*negative count"),
        ({"deaths": 1.5}, {}, "not a whole number"),
        ({"deaths": 2, "births": 0}, {}, "'births' has 0 in row 3"),
        ({}, {"se": 1}, "Leave out se"),
        ({}, {"neighbours": [*PAIRS, ("r1", "r77")]}, "not in the data.*r77"),
        ({}, {"grid": 5, "model": "car", "inference": "plugin"}, "own regions only"),
    ],
)
def test_messages(regions, change, options, words):
    regions = regions.astype({"deaths": float})
    for column, value in change.items():
        regions.loc[2, column] = value
    with pytest.raises(ff.InputError, match=words):
        ff.detect(regions, "deaths", exposure="births", above=0.002, **options)
