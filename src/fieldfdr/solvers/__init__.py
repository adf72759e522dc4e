"""The algebra of a covariance, by whichever route the layout allows."""
