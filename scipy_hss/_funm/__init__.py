"""Matrix functions: spectrum, then scalar sampling, then node subspaces, then sweep."""
