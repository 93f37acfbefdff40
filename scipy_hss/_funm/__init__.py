"""Matrix functions: `route` chooses among the ways to compute them."""
