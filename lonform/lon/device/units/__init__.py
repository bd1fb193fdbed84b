"""Units: their spellings, their conversions, and whether degrees are a difference."""
