"""The report, in a real browser."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from fields import SPATIAL, field

import fieldfdr as ff

NAMES = [
    "<img src=x onerror=alert(1)>",
    "</script><b>",
    'O\'Hare "North"',
    "$5 or $6",
    "=1+1",
    "{{ 7 * 7 }}",
]


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None:
        pytest.skip("needs Chromium on the PATH, or its path in CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report, and requires that nothing goes wrong or goes out."""

    @contextmanager
    def open_report(result, width=1200):
        result.report(path := tmp_path / "report.html")
        page, trouble = browser.new_page(viewport={"width": width, "height": 1400}), []
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda each: trouble.append(each))
        page.on(
            "request",
            lambda request: (
                request.url == path.as_uri()
                or request.url.startswith(("data:", "blob:"))
                or trouble.append(request)
            ),
        )
        page.goto(path.as_uri())
        yield page
        page.close()
        assert not trouble

    return open_report


def number(page, selector):
    return int(page.inner_text(selector).replace(",", ""))


@pytest.fixture(scope="module")
def stations():
    frame = (
        field(12, 5, absent=0.1)
        .eval("lon = x / 10 - 100 \n lat = y / 10 + 30")
        .drop(columns=["x", "y"])
    )
    frame["site"] = [NAMES[n % 6] + "!" * (n // 6) for n in pd.factorize(frame["lon"])[0]]
    frame.loc[3, "v"] = np.nan
    return ff.fit(
        frame.rename(columns={"v": "<i>$v$"}),
        "<i>$v$",
        model=["separable", "spatial"],
        inference="plugin",
    )


@pytest.mark.parametrize("control", ["fdr", "fdx"])
def test_the_level_slider_agrees_with_the_library(opened, stations, control):
    with opened(stations.detect(below=10, control=control)) as page:
        for level in (0.05, 0.001, 0.013, 0.25):
            page.fill("#level", str(level))
            summary = stations.detect(below=10, alpha=level, control=control).summary
            assert (number(page, "#count"), number(page, "#fragile")) == (
                summary["discoveries"],
                summary["fragile"],
            )
            counts = page.evaluate("countVerdicts(everyCell)")
            assert counts[1:] == [summary[key] for key in ("clear", "undecided", "discoveries")]


def test_it_opens_on_the_latest_time_with_the_table_before_the_statistics(opened, stations):
    result = stations.detect(below=10.5)
    now, summary = result.table.query("t == 4"), result.summary
    with opened(result) as page:
        tiles = page.locator(".tiles strong").all_inner_texts()
        counts = [str(summary[key]) for key in ("discoveries", "undecided", "clear")]
        assert tiles == [*counts, f"{summary['extent']['share']:.0%}"]
        assert page.inner_text("#moment") == "The latest verdicts: 4"
        listed = page.locator("#discoveries tbody tr:has-text('past the threshold') td:first-child")
        past = now.query("discovery").sort_values("estimate")
        assert listed.all_inner_texts() == past["site"].tolist() != []
        assert page.locator("h2").all_inner_texts()[1] == "Exceedances"


def test_it_prints_at_the_level_reported_and_within_the_page(opened, stations):
    result = stations.detect(below=10)
    with opened(result, width=688) as page:
        page.fill("#level", "0.25")
        assert number(page, "#count") > result.summary["discoveries"]
        page.emulate_media(media="print")
        page.wait_for_function("() => state.printing")
        assert page.evaluate("listing.found.length") == result.summary["discoveries"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 688


def test_wells_that_share_a_place_keep_their_own_names(opened):
    frame = field(6, 4)
    frame["site"] = [f"W{number}" for number in pd.factorize(frame["x"])[0]]
    frame.loc[3, "site"] = "W0 deep"
    with opened(ff.detect(frame, "v", above=0, model="separable", inference="plugin")) as page:
        listed = page.locator("#discoveries tbody td:first-child").all_inner_texts()
        assert sorted(listed) == sorted(frame.query("t == 3")["site"])


def test_a_map_has_one_count_of_discoveries(stations, tmp_path):
    result = stations.detect(below=10, grid=8)
    result.report(path := tmp_path / "report.html")
    kept = re.findall(r"and keeps ([\d,]+)", path.read_text(encoding="utf-8"))
    assert kept == [f"{result.summary['discoveries']:,}"]
    assert result.summary["discoveries"] != stations.detect(below=10).summary["discoveries"]


def test_it_is_written_without_loading_matplotlib(tmp_path):
    field(20, 1).to_csv(tmp_path / "in.csv", index=False)
    script = (
        "import sys, fieldfdr; "
        "fieldfdr.detect('in.csv', 'v', below=10, model='spatial', inference='plugin', grid=9)"
        ".report('a.html'); sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_time_pointing_and_choosing(opened, stations):
    result = stations.detect(below=10)
    with opened(result) as page:
        page.fill("#time", "2")
        now = result.table.query("t == 2")
        assert page.inner_text("#time-shown") == "2"
        assert f"past the threshold ({now['discovery'].sum()})" in page.inner_text("#legend")
        row = now.iloc[-1]
        x, y = page.evaluate("([lon, lat]) => map.project(lon, lat)", [row["lon"], row["lat"]])
        page.hover("#map", position={"x": x, "y": y})
        readout = page.inner_text("#readout")
        assert all(
            part in readout
            for part in (row["site"], f"{row['estimate']:.2f}", "separable", "spatial")
        )
        page.click("#map", position={"x": x, "y": y})
        assert f"at {row['site']}:" in page.inner_text("#series-title")
        assert page.evaluate("data.map.borders.length") > 0
        page.select_option("#colouring", "estimate")
        page.click("#zoom-in")
        assert page.locator("main i, main b, main img:not(figure img)").count() == 0


def test_the_table_sorts_and_downloads(opened, stations):
    result = stations.detect(below=10.5)
    found = result.table.query("discovery")
    with opened(result) as page:
        page.uncheck("#undecided")
        page.select_option("#scope", "all")
        for expected in (found["estimate"].min(), found["estimate"].max()):
            page.click("#discoveries th:has-text('estimate')")
            assert page.inner_text("#discoveries tbody tr td:nth-child(4)") == f"{expected:.2f}"
        with page.expect_download() as download:
            page.click("#download")
        saved = pd.read_csv(download.value.path()).sort_values("row")
    assert (saved["row"] - 1).tolist() == found.index.tolist()
    assert saved["site"].tolist() == ["'" * name.startswith("=") + name for name in found["site"]]
    np.testing.assert_allclose(saved["null_prob"], found["null_prob"], rtol=1e-6, atol=1e-30)


def regions():
    shapes = [shapely.box(n % 4, n // 4, n % 4 + 1, n // 4 + 1) for n in range(12)]
    return gpd.GeoDataFrame(field(12, 1)[["v"]], geometry=shapes, crs=4326)


KINDS = {
    "series": lambda: ff.detect(field(1, 80), "v", below=9.5, above=11, inference="plugin"),
    "raster": lambda: ff.detect(field(40, 1), "v", below=10, grid=25, model="spatial", fix=SPATIAL),
    "regions": lambda: ff.detect(regions(), "v", below=10, se=0.3, inference="plugin"),
    "no places": lambda: ff.detect(field(20, 1)[["v"]], "v", below=10, se=0.3),
    "exact, none found": lambda: ff.detect(field(20, 1), "v", below=0, se=0, inference="plugin"),
    "compare": lambda: ff.fit(field(20, 3), "v", inference="plugin").compare(below=10),
    "calibrate": lambda: ff.fit(field(20, 1), "v", model="spatial", fix=SPATIAL).calibrate(
        below=10, replications=3
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_fits_a_phone(opened, kind):
    result = KINDS[kind]()
    with opened(result, width=375) as page:
        assert number(page, "#count") == result.summary["discoveries"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.evaluate("[...document.images].every((each) => each.naturalWidth > 0)")
        assert result.summary["command"] in page.inner_text("pre")


def test_the_printed_command_repeats_the_analysis(command):
    field().to_csv("in.csv", index=False)
    result = ff.detect(
        "in.csv",
        "v",
        below=10.5,
        alpha=0.1,
        model=["spatial", "separable"],
        fix={"range": 20},
        seed=3,
    )
    again = command(result.summary["command"].removeprefix("fieldfdr"), "--json").stdout
    assert json.loads(again) | {"command": ""} == result.summary | {"command": ""}


def test_limits_and_layers(opened):
    frame = field(6, 3).merge(pd.DataFrame({"depth": [5, 20]}), how="cross")
    frame["v"] = [">24.5", *(frame["v"] + frame["depth"] / 40)[1:].astype(str)]
    fix = SPATIAL | {"time_corr": 0.5, "depth_range": 9.0}
    with opened(ff.detect(frame, "v", above=5, model="separable", fix=fix)) as page:
        assert "only a limit" in page.inner_text("#legend")
        page.select_option("#scope", "all")
        page.click("#more")
        assert "> 24.5" in page.inner_text("#discoveries")
        page.evaluate("choose(cells.row.indexOf(1))")
        assert "> 24.5" in page.inner_text("#readout")
        for layer, depth in enumerate((5, 20)):
            page.select_option("#layer", str(layer))
            assert (
                page.evaluate("Array.from(map.shown, (cell) => cells.depth[cell])") == [depth] * 6
            )
            assert f"depth {depth}" in page.inner_text("#readout")


def test_profiles_list_their_own_depths_and_not_their_layers(opened):
    frame = field(8, 3).assign(depth=np.arange(24) * 7 % 24).drop(columns="t")
    result = ff.detect(frame, "v", above=0, model="spatial", inference="plugin")
    with opened(result) as page:
        page.click("#more")
        listed = page.locator("#discoveries tbody td:nth-child(3)").all_inner_texts()
        assert sorted(map(int, listed)) == list(range(24))
        assert page.inner_text("#time-name") == "depth"


@pytest.mark.parametrize("place", [["x", "y"], ["site"]])
def test_trends(opened, place):
    frame = field(12, 20).eval("v = v + 0.3 * t * (x > 50)")
    frame["site"] = pd.factorize(frame["x"])[0]
    result = ff.trend(frame[[*place, "t", "v"]], "v", time="t")
    with opened(result) as page:
        assert number(page, "#count") == result.summary["discoveries"] > 0
        assert "reading" not in page.inner_text("#discoveries")
