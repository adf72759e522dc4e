"""Fitted models as the predictive layer holds them, for tests that look beneath the interface."""

import numpy as np
import pandas as pd

from fieldfdr.api.preparation import prepare
from fieldfdr.observations.targets import Where
from fieldfdr.parallel import Workers
from fieldfdr.predictive.ensemble import fit_ensemble


def fitted(frame, model, **options):
    """The observations of column `v`, and the ensemble of the model."""
    observations, models, settings = prepare(frame, "v", model=model, **options)
    return observations, fit_ensemble(observations.readings, models, settings, Workers())


def targets(observations, frame):
    """The layout and the design of the cells at the frame's places and times."""
    cells = Where(at=frame.filter(["x", "y", "t"])).cells(observations.afresh())
    return cells.layout, cells.design


def as_frame(layout):
    """A layout's cells in its order, with the columns that `fields.covariance` reads."""
    frame = pd.DataFrame(layout.sites.points[layout.site], columns=["x", "y"])
    return frame.assign(t=layout.times.points[layout.time, 0]) if layout.has_time else frame


def mixture_cdf(mixture, values):
    from scipy.stats import norm

    return np.sum([weight * norm.cdf(values, mean, sd) for weight, mean, sd in mixture], axis=0)
