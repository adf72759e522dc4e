"""The posterior of the true values, given the parameters."""
