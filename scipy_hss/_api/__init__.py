"""HSSMatrix: it checks arguments, documents, and delegates. No numerics."""
