"""Matrix functions: `route` chooses between the sweep and diagonalization."""
