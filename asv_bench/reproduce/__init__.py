"""Every figure of the manual, from ``python -m asv_bench.reproduce``."""
