"""Roughness by region, against its equation in plain loops."""

import numpy as np
import pytest

from fieldfdr.data.layout import Axis, Layout
from fieldfdr.predictive import regional
from fieldfdr.predictive.regional import Regional


def layout_of(points, times=1):
    time, site = np.divmod(np.arange(len(points) * times), len(points))
    return Layout(Axis.of(points), Axis.of(np.arange(times, dtype=float)[:, None]), site, time)


def by_the_equation(place, groups, size):
    """log((3 + sum of w |e| / E|e|) / (3 + sum of w)), where a group is its centre and errors."""
    nearest = sorted(groups, key=lambda group: np.linalg.norm(group[0] - place))[:size]
    reach = np.linalg.norm(nearest[-1][0] - place) * (1 if len(nearest) == size else 2)
    above = below = 3.0
    for centre, errors in nearest:
        weight = (1 - (np.linalg.norm(centre - place) / reach) ** 2) ** 2
        for error in errors[~np.isnan(errors)]:
            above, below = above + weight * abs(error) / np.sqrt(2 / np.pi), below + weight
    return np.log(above / below)


@pytest.mark.parametrize("sites", [4, 30])
def test_stations_with_long_records_are_each_a_group(sites):
    rng = np.random.default_rng(0)
    points, places = rng.uniform(0, 10, (sites, 2)), rng.uniform(-1, 11, (7, 2))
    errors = rng.normal(size=(50, sites)) * (0.3 + points[:, 0] / 5)
    errors[rng.random(errors.shape) < 0.1] = np.nan
    found = Regional.of(layout_of(points, 50), errors.ravel()).around(layout_of(places, 2))
    groups = list(zip(points, errors.T, strict=True))
    expected = [[by_the_equation(at, groups, size) for at in places] for size in regional.SCALES]
    np.testing.assert_allclose(found, np.tile(expected, 2), atol=1e-8)


def test_a_map_is_grouped_in_squares():
    rng = np.random.default_rng(1)
    points = np.indices((30, 30), dtype=float).reshape(2, -1).T
    errors, places = rng.normal(size=900) * (0.5 + points[:, 1] / 20), rng.uniform(0, 30, (9, 2))
    square = points // round(regional.GROUP**0.5) @ [1, 100]
    groups = [(points[square == at].mean(axis=0), errors[square == at]) for at in set(square)]
    found = Regional.of(layout_of(points), errors).around(layout_of(places))
    expected = [[by_the_equation(at, groups, size) for at in places] for size in regional.SCALES]
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_it_finds_the_log_of_the_errors_sd_and_one_wild_error_cannot_spoil_it():
    rng = np.random.default_rng(2)
    points = rng.uniform(0, 100, (8000, 2))
    errors = rng.normal(size=8000) * np.where(points[:, 0] < 50, 0.5, 2)
    errors[np.linalg.norm(points - [20, 50], axis=1).argmin()] = 1e9
    places = layout_of(np.array([[20.0, 50], [80, 50]]))
    found = Regional.of(layout_of(points), errors).around(places)
    np.testing.assert_allclose(found[-1], np.log([0.5, 2]), atol=0.3)
