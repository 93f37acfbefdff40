"""All that concerns f alone, and nothing of the tree."""
