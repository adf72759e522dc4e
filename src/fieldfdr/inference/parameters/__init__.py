"""The posterior of the covariance parameters: its mode, and averages over it."""
