"""Columns and rows that change what a reading means: analytes, units, flags, totals and copies."""
