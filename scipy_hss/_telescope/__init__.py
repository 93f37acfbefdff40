"""The telescopic decomposition, and the algorithms that work on it alone."""
