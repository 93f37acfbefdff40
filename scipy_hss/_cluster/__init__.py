"""Matrices whose subtrees stay on the workers of a Dask cluster."""
