"""Whether a fitted model, and its solver, can be trusted."""
