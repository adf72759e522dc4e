"""The parts of the calibration study, which `benchmarks/calibration.py` runs."""
