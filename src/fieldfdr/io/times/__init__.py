"""Dates, clocks and periods."""
