"""A life cycle made ready for numba: its checked rates, and its expected matrix."""
