"""Results for people: summaries, pictures and the report."""
