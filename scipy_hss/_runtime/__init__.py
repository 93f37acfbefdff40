"""Workers, limits, progress, errors, checks of numbers, and constants for speed."""
