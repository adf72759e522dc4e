"""A fit as a file. docs/format.md describes it, and every later release must open it."""
