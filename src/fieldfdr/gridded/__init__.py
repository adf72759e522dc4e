"""Grids of any size: fitted on a sample, solved block by block, and decided on as a whole."""
