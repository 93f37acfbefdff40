"""Scaling and factorization: solves, determinants, inverses and inertia."""
