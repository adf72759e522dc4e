"""What the covariance is: kernels, models and the priors of their parameters."""
