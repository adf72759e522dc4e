"""A prefix keeps its case, and a conversion that needs more than a factor stops."""

import numpy as np
import pytest
import xarray as xr
from fields import field
from hypothesis import given
from hypothesis import strategies as st

import fieldfdr as ff
from fieldfdr.api.preparation import prepare
from fieldfdr.io.meaning.measures import conversion

POINTS = field(12, 1).drop(columns="truth")
POWERS = {"p": -12, "n": -9, "µ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15}


def read(units, unit):
    return prepare(POINTS.assign(unit=np.resize(units, 12)), "v", unit=unit)[0]


@given(
    st.sampled_from(list(POWERS)),
    st.sampled_from(list(POWERS)),
    st.sampled_from(["g", "Bq", "mol", "Ci", "Sv", "Pa", "Bq/L", "Bq/kg", "g/ha", "J/m2", "W m-2"]),
)
def test_prefixes_are_those_of_the_si(one, other, base):
    factor = conversion(one + base, other + base, [one + base]).factor
    assert factor == pytest.approx(10.0 ** (POWERS[one] - POWERS[other]), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [
        ("MBq", "Bq", 1e6),
        ("Mg", "kg", 1e3),
        ("Mg/m3", "g/cm3", 1),
        ("Mg ha-1", "kg/ha", 1e3),
        ("megagrams", "t", 1),
        ("ML/d", "m3/d", 1e3),
        ("kg/ML", "mg/L", 1),
        ("mM", "umol/L", 1e3),
        # Laboratories write in capitals, and spreadsheets put one first.
        ("MG/L", "ug/L", 1e3),
        ("MG/KG", "UG/KG", 1e3),
        ("MG/M3", "ug/m3", 1e3),
        ("MG/l", "ug/L", 1e3),
        ("MG", "g", 1e-3),
        ("Mg/L", "ug/L", 1e3),
        ("Mg/Kg", "ug/kg", 1e3),
        ("Mg/M3", "ug/m3", 1e3),
        ("Mg N/L", "ug/L", 1e3),
        ("Milligrams per liter", "ug/L", 1e3),
        ("MMOL/L", "umol/L", 1e3),
        ("Mmol/L", "umol/L", 1e3),
        ("PG/L", "ng/L", 1e-3),
        ("Pg/m3", "ng/m3", 1e-3),
        ("PCI/L", "Bq/m3", 37),
        ("PCi/L", "Bq/m3", 37),
        ("ug/ML", "mg/L", 1),
        ("MPN/100ML", "cfu/mL", 0.01),
        ("MPN/100 mL", "cfu/mL", 0.01),
        ("ML/L", "uL/L", 1e3),
        ("MM", "cm", 0.1),
        ("PPM", "ppb", 1e3),
        ("PPBv", "ppmv", 1e-3),
        ("ppbv", "ppm", 1e-3),
        ("ppbv", "nmol mol-1", 1),
        ("wt%", "mg/kg", 1e4),
        ("ppt", "ng/L", 1),
        ("parts per trillion", "ppb", 1e-3),
        ("parts per thousand", "g/kg", 1),
    ],
)
def test_the_factor(given, wanted, factor):
    np.testing.assert_allclose(read([given], wanted).likelihood.values, factor * POINTS["v"])


@pytest.mark.parametrize(
    ("given", "wanted", "reason"),
    [
        (["ppbv"], "ug/L", "molar mass"),
        (["ppm (v/v)"], "mg/kg", "molar mass"),
        (["% vol"], "g/kg", "molar mass"),
        (["ppbv", "ug/L"], "ppb", "molar mass"),
        (["ppb"], "ug/m3", "molar mass"),
        (["umol/L"], "mg/L", "molar mass"),
        (["mg/kg"], "mg/L", "density"),
        (["mg/kg", "mg/L"], "ppm", "density"),
        (["ppt"], "g/kg", "thousand or per trillion"),
        (["PPT", "mg/L"], None, "thousand or per trillion"),
        (["degC"], "K", "offset"),
        (["°F", "°C"], None, "offset"),
        (["MBQ/L"], "Bq/L", "capitals"),
        (["ML/DAY"], "L/day", "capitals"),
        (["% saturation"], "ppm", ""),
        (["MHz"], "mHz", ""),
    ],
)
def test_more_than_a_factor_stops(given, wanted, reason):
    with pytest.raises(ff.InputError, match=f"cannot be converted.*{reason}.*pool='unit'"):
        read(given, wanted)


@pytest.mark.parametrize("units", [("mBq/L", "MBq/L"), ("mW/m2", "MW/m2"), ("mg/ha", "Mg/ha")])
def test_units_that_differ_only_in_case_are_two(units):
    with pytest.raises(ff.InputError, match="several units"):
        read(units, None)
    own = read(units, units[0])
    np.testing.assert_allclose(own.likelihood.values, POINTS["v"] * ([1, 1e9] * 6))
    assert "spell them alike" in own.cells.table.remarks.warnings[0]


@pytest.mark.parametrize("units", [("mg/L", "MG/L", "Mg/l"), ("mS/cm", "MS/CM"), ("ppt", "PPT")])
def test_capitals_make_no_second_unit(units):
    assert not read(units, None).cells.table.remarks.warnings


def test_grids_whose_units_differ_only_in_case_are_not_stacked(tmp_path):
    for year, unit in ((2001, "mBq"), (2002, "MBq")):
        axes = {"time": [np.datetime64(f"{year}-01-01", "ns")], "y": [0.0, 1], "x": [0.0, 1, 2]}
        grid = xr.DataArray(np.arange(6.0).reshape(1, 2, 3), axes, attrs={"units": unit}, name="v")
        grid.to_netcdf(tmp_path / f"{year}.nc")
    with pytest.raises(ff.InputError, match="different units"):
        prepare(sorted(tmp_path.iterdir()), "v")
