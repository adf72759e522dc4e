"""Tables that must be joined, melted or pooled."""
