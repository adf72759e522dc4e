"""Strong anisotropy is found in any direction, for every kind of reading."""

import numpy as np
import pytest
from fields import SPATIAL, covariance, field, krige
from scipy.special import expit

import fieldfdr as ff


def squeezed(frame, ratio, bearing):
    """The longest range is then along this bearing, and the area is unchanged."""
    along = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    points = frame[["x", "y"]].to_numpy() / ratio**0.5
    points += np.outer(points @ along, along) * (ratio - 1)
    return frame.assign(x=points[:, 0], y=points[:, 1])


def best_of(result):
    summary = result.summary
    return next(each for each in summary["models"] if each["name"] == summary["best_model"])


def test_a_stretched_model_is_kriging_in_the_stretched_plane():
    frame, size, angle = field(40, 1), np.log(9) / 2, np.radians(-2 * 30)
    fix = SPATIAL | {"stretch_axes": size * np.cos(angle), "stretch_diagonal": size * np.sin(angle)}
    result = ff.detect(squeezed(frame, 9, 30), "v", below=10, model="spatial+stretch", fix=fix)
    mean, _ = krige(covariance(frame), 0.25, frame["v"].to_numpy() - 10, np.ones((40, 0)))
    np.testing.assert_allclose(result.table["estimate"], 10 + mean, atol=1e-8)
    found = best_of(result)["parameters"]
    assert [found["anisotropy_ratio"], found["anisotropy_bearing"]] == pytest.approx([9, 30])


@pytest.mark.parametrize(("bearing", "times"), [(0, 1), (53, 1), (117, 1), (71, 4)])
def test_stripes_are_found_among_sites_that_fill_a_square(bearing, times):
    frame, rng = field(260 // times, times, seed=bearing), np.random.default_rng(bearing)
    unsqueezed = squeezed(frame, 30, bearing + 90)
    truth = np.linalg.cholesky(covariance(unsqueezed, kernel="matern32") + 1e-8 * np.eye(260))
    frame["v"] = truth @ rng.normal(size=260) + rng.normal(0, 0.1, 260)
    found = best_of(ff.detect(frame, "v", above=0, inference="plugin"))["parameters"]
    assert 12 < found["anisotropy_ratio"] < 75
    assert abs((found["anisotropy_bearing"] - bearing + 90) % 180 - 90) < 3


@pytest.mark.parametrize("kind", ["measured", "counts", "shares", "limits"])
def test_a_squeezed_field_keeps_its_power_and_a_rotation_changes_nothing(kind):
    frame, rng = field(330, 1, seed=2), np.random.default_rng(0)
    truth = frame["truth"] - frame["truth"].quantile(0.3)
    frame["v"], options = {
        "measured": (truth, {"se": 0, "above": 0}),
        "counts": (rng.poisson(60 * np.exp(truth)), {"exposure": "n", "above": 1}),
        "shares": (rng.binomial(60, expit(truth)), {"trials": "n", "above": 0.5}),
        "limits": (truth, {"se": 0, "floor": -0.2, "above": 0}),
    }[kind]

    def found(moved):
        read, new = moved.assign(n=60)[:130], moved[130:][["x", "y"]]
        return ff.detect(
            read, "v", at=new, inference="auto" if kind == "measured" else "plugin", **options
        )

    thin = squeezed(frame, 20, 35)
    turned = thin.assign(x=0.6 * thin["x"] - 0.8 * thin["y"], y=0.8 * thin["x"] + 0.6 * thin["y"])
    plain, first, second = map(found, (frame, thin, turned))
    names = [each["name"] for each in first.summary["models"]]
    assert all("+stretch" in name or name.startswith("independent") for name in names)
    assert not any("+stretch" in each["name"] for each in plain.summary["models"])
    assert first.summary["discoveries"] > 0.85 * plain.summary["discoveries"] > 20
    np.testing.assert_allclose(first.table["null_prob"], second.table["null_prob"], atol=0.002)


def test_many_squeezed_points_take_their_neighbours_in_the_stretched_plane():
    frame = field(1100, 1)
    size = np.log(30) / 2
    options = {"below": 10, "model": "spatial+stretch"}
    options["fix"] = SPATIAL | {"stretch_axes": size, "stretch_diagonal": 0}
    exact, quick = (
        ff.detect(squeezed(frame, 30, 0), "v", solver=solver, **options).table["null_prob"]
        for solver in ("dense", "vecchia")
    )
    assert np.abs(exact - quick).mean() < 0.003


@pytest.mark.parametrize(("shape", "model"), [((1, 30), "smooth+stretch"), ((9, 4), "car+stretch")])
def test_what_has_no_distance_cannot_be_stretched(shape, model):
    with pytest.raises(ff.InputError, match=r"Leave (it )?out"):
        ff.fit(field(*shape), "v", model=model)
