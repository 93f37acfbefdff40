"""Matrix functions: `route.choose` names the way to compute each."""
