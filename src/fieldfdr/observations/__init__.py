"""A table as checked readings, and the cells that are to be tested."""
