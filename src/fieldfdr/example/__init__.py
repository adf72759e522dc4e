"""Hourly relative humidity at 121 stations in the southern Great Plains, on 18 March 1995.

The readings come from the sample data of NCAR Graphics, as packaged in Debian's libncarg-data;
see NOTICE for the terms. `rh` is derived from the measured temperature and dew point by the
Magnus formula, with constants 17.625 and 243.04.
"""

from pathlib import Path

PATH = Path(__file__).with_name("southern_plains.csv")
CREDIT = "Humidity data: University Corporation for Atmospheric Research (UCAR/NCAR)."
