"""What the pictures show: their colours, scales, guides and names."""

from itertools import combinations

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from fields import SPATIAL, field
from matplotlib.colors import to_rgb
from matplotlib.text import Annotation, Text

import fieldfdr as ff
from fieldfdr.present import guides, trends
from fieldfdr.present.canvas import VERDICTS
from fieldfdr.present.scene import peaks
from fieldfdr.present.staging import stage
from fieldfdr.present.value_scale import LIGHT_TO_DARK, ValueScale, round_values

KNOWN = {"model": "spatial", "fix": SPATIAL}
VISION = {
    "normal": np.eye(3),
    # The projections of Viénot, Brettel and Mollon (1999), on linear RGB.
    "protanope": [[0.1124, 0.8876, 0], [0.1124, 0.8876, 0], [0.004, -0.004, 1]],
    "deuteranope": [[0.2928, 0.7072, 0], [0.2928, 0.7072, 0], [-0.0223, 0.0223, 1]],
}


def scene_of(result):
    return stage(result._overview, None, result.summary)


def texts(figure):
    return [each.get_text() for each in figure.findobj(Text) if each.get_visible()]


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("marks", [VERDICTS, trends.marks({"split": None})])
def test_the_verdicts_darken_in_order_for_any_reader_and_in_grey(marks, vision):
    rgb = np.array([to_rgb(mark.fill) for mark in marks])
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    lightness = 116 * np.cbrt(linear @ np.transpose(VISION[vision]) @ [0.2126, 0.7152, 0.0722]) - 16
    assert (-np.diff(lightness) > [8, 12, 12]).all()
    assert len({mark.marker for mark in marks}) == 4


@pytest.mark.parametrize("crs", [4326, 3857, 2263])
def test_the_scale_bar_is_true_on_the_ground(crs):
    frame = field(20, 1)
    points = gpd.points_from_xy(frame["x"] / 100 - 74.5, frame["y"] / 100 + 40.2, crs=4326)
    located = gpd.GeoDataFrame(frame[["v"]], geometry=points).to_crs(crs)
    scene = scene_of(ff.detect(located, "v", above=10, **KNOWN))
    length, text = guides.scale_bar(scene)
    east, north = (scene.bounds[:2] + scene.bounds[2:]) / 2
    to_degrees = pyproj.Transformer.from_crs(4326 if scene.spherical else crs, 4326, always_xy=True)
    ends = to_degrees.transform([east, east + length], [north, north])
    assert text == "20 km"
    assert pyproj.Geod(ellps="WGS84").line_length(*ends) == pytest.approx(20_000, rel=0.005)


def test_the_contour_follows_a_threshold_that_differs_by_cell():
    x, y = np.divmod(np.arange(144.0), 12)
    frame = pd.DataFrame({"x": x, "y": y, "v": 10 + x, "own": 10.5 + y})
    result = ff.detect(frame, "v", above="own", se=0, model="spatial", inference="plugin")
    scene = scene_of(result)
    line = np.vstack(guides.contours(scene, scene.frame))
    np.testing.assert_allclose(line[:, 0] - line[:, 1], 0.5, atol=1e-3)
    scale = ValueScale.of(scene, scene.frame)
    assert scale.thresholds == (0,)
    np.testing.assert_allclose(scale.values, scene.frame.eval("east - north - 0.5"), atol=1e-3)


def test_a_map_marks_the_samples_that_it_was_made_from():
    frame = field(20, 1)
    scene = scene_of(ff.detect(frame, "v", above=10, grid=12, **KNOWN))
    shown = scene.samples.sort_values("east")[["east", "north", "reading"]]
    np.testing.assert_allclose(shown, frame.sort_values("x")[["x", "y", "v"]])
    assert scene_of(ff.detect(frame, "v", above=10, **KNOWN)).samples is None


@pytest.mark.parametrize("threshold", [9, 10, 20])
def test_the_threshold_has_the_middle_colour_wherever_it_lies(threshold):
    scene = scene_of(ff.detect(field(20, 1), "v", above=threshold, **KNOWN))
    scale = ValueScale.of(scene, scene.frame)
    at = round(scale.position(np.array([threshold]))[0] * (len(scale.colours) - 1))
    np.testing.assert_allclose(to_rgb(scale.colours[at]), to_rgb(LIGHT_TO_DARK[2]), atol=0.05)


def test_trend_colours_are_centred_on_zero():
    scene = scene_of(ff.trend(field(12, 20).eval("v = v + 0.3 * t"), "v", time="t"))
    assert scene.frame["estimate"].min() > 0
    assert ValueScale.of(scene, scene.frame).position(np.zeros(1)) == 0.5


@pytest.mark.parametrize("log", [False, True])
def test_a_scale_has_a_few_round_ticks_whatever_its_range(log):
    rng = np.random.default_rng(0)
    for low, ratio in 10 ** rng.uniform([-9, -4], [9, 12], (300, 2)):
        ticks = round_values(low, low * (1 + ratio), log)
        assert 2 <= len(ticks) <= 9
        assert np.all(np.diff(ticks) > 0)


@pytest.mark.parametrize("least", [0, 1])
def test_a_count_of_none_is_never_put_on_a_log_scale(least):
    frame = field(12, 1).assign(v=least + np.arange(12) % 4, n=50)
    result = ff.detect(frame, "v", exposure="n", above=0.02, model="spatial", inference="plugin")
    assert scene_of(result).log == bool(least)


def wells(sites=8, times=5):
    frame = field(sites, times).reindex(columns=["x", "y", "t", "v"], fill_value=0)
    return pd.DataFrame(
        {
            "well": [f"MW-{number:02}" for number in pd.factorize(frame["x"])[0]],
            "x": frame["x"] + 493_000,
            "y": frame["y"] + 5_180_000,
            "date": pd.Timestamp("2020-01-15") + pd.to_timedelta(91 * frame["t"], "D"),
            "Constituent": "BENZENE",
            "Result": np.exp(3 * (frame["v"] - 10)),
            "Units": "ug/l",
        }
    )


def benzene(frame, **options):
    options = {"model": "separable", "inference": "plugin", "transform": "log"} | options
    return ff.detect(frame, "Result", above=5, **options)


PICTURES = {
    "wells": lambda: benzene(wells(25)),
    "series": lambda: benzene(wells(1, 30), model="temporal"),
    "grid": lambda: benzene(wells(20, 1), model="spatial", grid=12),
}


@pytest.mark.parametrize("kind", PICTURES)
def test_log_data_are_drawn_plainly_and_nothing_overlaps(kind, tmp_path):
    figure = PICTURES[kind]().plot(tmp_path / "picture.png")
    said = texts(figure)
    assert "Benzene above 5 ug/l" in said
    assert "benzene (ug/l), log scale" in said
    assert {"5\nthreshold", "threshold, 5"} & set(said)
    assert not [text for text in said if "$" in text or "Result" in text]
    figure.draw_without_rendering()
    for axes in [*figure.axes, *(inset for each in figure.axes for inset in each.child_axes)]:
        groups = [axes.findobj(Annotation)]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
            groups.append([text for at, text in ticks if low <= at <= high])
        for group in groups:
            boxes = [text.get_window_extent() for text in group if text.get_text()]
            assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_map_is_of_the_latest_time_and_names_its_wells(tmp_path):
    figure = benzene(wells()).plot(tmp_path / "map.png")
    assert figure.axes[0].get_title("left") == "Verdict, 2021-01-13"
    assert {f"MW-0{number}" for number in range(8)} <= set(texts(figure.axes[0]))


def test_wells_that_are_read_on_different_days_are_each_mapped_at_their_latest():
    frame = wells()
    frame["date"] += pd.to_timedelta(pd.factorize(frame["well"])[0], "D")
    scene = scene_of(benzene(frame))
    shown = scene.at_time(scene.frame["time"].max()).set_index("site")["time"]
    assert "the earliest being 2021-01-13" in scene.caveats
    assert shown.to_dict() == frame.groupby("well")["date"].max().to_dict()


def test_a_column_with_a_name_of_its_own_keeps_it():
    frame = wells(8, 1).rename(columns={"Result": "c6h6"})
    assert ff.detect(frame, "c6h6", above=5, **KNOWN).summary["data"]["quantity"] == "c6h6"


def test_districts_go_by_their_names_and_not_their_codes():
    names = ["Ayr", "Bute", "Ayr", "Doon", "Esk", "Fife"]
    frame = field(6, 1).assign(site=list("123456"), county_name="Big", name=names)
    frame["geometry"] = shapely.box(np.arange(6), 0, np.arange(6) + 1, 1)
    regions = gpd.GeoDataFrame(frame.drop(columns=["x", "y"]), crs=32631)
    scene = scene_of(ff.detect(regions, "v", above=10, **KNOWN))
    assert sorted(scene.frame["site"]) == ["Ayr (1)", "Ayr (3)", *names[1:2], *names[3:]]

    frame = field(20, 1).eval("district = 370100 + (x > 50)")
    frame["district_name"] = np.where(frame["x"] > 50, "East", "West")
    scene = scene_of(ff.detect(frame, "v", above=10, zones="district", **KNOWN))
    assert scene.frame.sort_values("east")["site"].tolist() == ["West", "East"]


def test_the_mapped_peaks_are_the_highest_that_are_not_neighbours():
    found = np.zeros(60, dtype=int)
    found[[19, 20, 41, 55, 3]] = 9, 8, 7, 6, 1
    assert peaks(found, 3).tolist() == [19, 41, 55]
    assert peaks(found, 3, with_last=True).tolist() == [19, 41, 59]
    assert peaks(found[:2], 3).tolist() == [0, 1]


def test_a_calibration_shows_its_level_when_every_rate_is_far_under_it(tmp_path):
    result = ff.fit(field(12, 1), "v", **KNOWN).calibrate(
        above=0, alpha=0.2, grid=4, replications=2
    )
    assert result.table["fdr"].max() == 0
    assert result.plot(tmp_path / "rates.png").axes[0].get_xlim()[1] >= 0.2


def test_a_selection_with_nothing_tested_can_be_drawn(tmp_path):
    result = ff.select(pd.DataFrame({"p": np.nan, "id": [1, 2]}), prob="p")
    assert "null probability" in texts(result.plot(tmp_path / "ranks.png"))


def test_the_panels_of_trends_go_to_the_depths_with_discoveries_of_either_sign(tmp_path):
    frame = pd.DataFrame(np.mgrid[:9, :20].reshape(2, -1).T, columns=["depth", "t"])
    frame["v"] = np.random.default_rng(0).normal(size=180) - frame.eval("t * (depth == 8)")
    figure = ff.trend(frame, "v", time="t").plot(tmp_path / "trends.png")
    assert figure.axes[0].get_title("left") == "depth 8.0"
