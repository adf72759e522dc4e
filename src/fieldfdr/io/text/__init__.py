"""Text files and workbooks, from bytes to columns."""
