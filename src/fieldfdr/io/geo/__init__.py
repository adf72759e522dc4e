"""Geographic files. Their libraries are in the extra `geo`, and are imported when first needed."""
