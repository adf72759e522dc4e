"""The predictive distribution of a cell: a Gaussian field, a warp and a scale regression.

A cell's posterior is that distribution times the likelihood of its own reading, if it has one.
"""
