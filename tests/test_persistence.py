"""The lasting part of a site's errors, against plain loops and simulated errors of known form."""

import numpy as np
from fields import field

import fieldfdr as ff


def test_means_can_be_asked_of_sensors_that_never_read_a_place_twice():
    moving = field(60, 1).assign(t=np.arange(60) // 3)
    fit = ff.fit(moving, "v", time="t", model="separable+local", inference="plugin")
    table = fit.detect(above=10, period="all", at=moving[["x", "y"]][:4] + 1).table
    assert table["null_prob"].between(0, 1).sum() == 4
