"""From a model and a solver to the posterior of the true values."""
