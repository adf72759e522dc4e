"""From a table to the arrays that the numerical core takes."""
