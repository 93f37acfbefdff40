"""Constructors, one for each kind of source."""
