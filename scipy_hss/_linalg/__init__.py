"""Scaling, factorization, and what they tell of the spectrum."""
