"""Threads and executors, the limits of the machine, progress, and errors."""
