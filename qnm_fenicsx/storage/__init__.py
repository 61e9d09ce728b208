"""Files of results, modes and fields."""
