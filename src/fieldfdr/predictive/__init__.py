"""What the other cells say of a cell, anywhere: a Gaussian field, a warp, a local spread and tails.

The posterior of a cell is that forecast times the likelihood of its own reading, if it has one.
"""
