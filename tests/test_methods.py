"""The report's methods paragraph says what the fit did, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from fields import SPATIAL, field

import fieldfdr as ff
from fieldfdr.covariance.model import STRETCH
from fieldfdr.decision import recalibration
from fieldfdr.predictive.scale import TAILS
from fieldfdr.predictive.variant import ADDITIVE, EXACT, WARP
from fieldfdr.present.page.methods import ADDITIONS, methods


def paragraph(frame, **options):
    return methods(ff.detect(frame, "v", above=10, inference="plugin", **options).summary)


def test_it_names_the_terms_of_each_mean():
    frame = field(4, 36)
    frame["date"] = pd.date_range("2020-01-01", periods=36, freq="MS")[frame.pop("t")]
    frame = frame.assign(height=frame["x"] ** 2, soil=np.where(frame.index % 5, "clay", "sand"))
    said = paragraph(frame, model=["separable", "smooth"], covariate=["height", "soil"])
    assert (
        "Its mean had an intercept, a linear term in height and a level for each soil; in smooth "
        "it also had 2 harmonics of the year."
    ) in said
    assert "Its mean had an intercept and 2 harmonics" in paragraph(frame, model="smooth")
    assert "Its mean was constant." in paragraph(frame, model="separable")


@pytest.mark.parametrize("model", ["spatial", "spatial+stretch+warp", "spatial+local+exact"])
def test_it_explains_the_additions_in_use_and_no_others(model):
    said = paragraph(field(30, 1), model=model)
    assert {name for name in ADDITIONS if f"In +{name} models" in said} == set(model.split("+")[1:])
    assert set(ADDITIONS) == {STRETCH, WARP, ADDITIVE, EXACT, *TAILS}


@pytest.mark.parametrize("factor", [1, 3])
def test_it_gives_the_correction_near_the_threshold_if_one_was_made(factor, monkeypatch):
    monkeypatch.setattr(recalibration, "offset", lambda *_: np.log(factor))
    said = paragraph(field(30, 1), model="spatial+local", grid=5)
    assert "(Cox 1958)" in said
    assert ("a factor of up to 3" in said) == (factor == 3)
    assert "Cox" not in paragraph(field(30, 1), model="spatial+local")
    assert "Cox" not in paragraph(field(30, 1), model="spatial", grid=5)


def test_it_gives_the_draws_and_the_subsets():
    said = paragraph(field(20, 1), model="spatial", fix=SPATIAL, control="fwer")
    assert "We used 4,000 joint draws" in said
    assert "blocks" not in said and "copula" not in said
    assert "copula" in paragraph(field(20, 1), model="spatial+local", control="fwer")
    assert "independent blocks" in paragraph(field(1100, 1), model="spatial")


def test_it_describes_the_normal_and_its_percentiles_once():
    frame = field(6, 30).eval("year = 1991 + t").drop(columns="t")
    asked = {"normal": "all", "below": "p20", "model": "separable", "inference": "plugin"}
    text = methods(ff.detect(frame, "v", **asked).summary).partition(" References: ")[0]
    assert (text.count("place's normal"), text.count("type 8")) == (1, 1)
    assert "own year" not in text
    auto = ff.detect(frame, "v", **asked | {"model": "auto"})
    assert "own year was left out" in methods(auto.summary)


def test_it_says_that_an_update_was_not_fitted_again():
    frame = field(8, 6)
    fit = ff.fit(frame.query("t < 5"), "v", model="separable", inference="plugin")
    said = methods(fit.update(frame.query("t == 5")).detect(above=10).summary)
    assert "fitted to 40 cells, and then conditioned on the later readings" in said
