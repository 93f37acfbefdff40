"""Sylvester and Lyapunov equations."""
