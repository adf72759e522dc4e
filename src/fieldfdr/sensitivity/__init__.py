"""How much the answer depends on the covariance."""
