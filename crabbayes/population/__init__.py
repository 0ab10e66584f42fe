"""The biology and the fishing that carry numbers at size from year to year."""
