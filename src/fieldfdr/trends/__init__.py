"""Where a slope, or a change between two periods, is past a threshold."""
