"""Compiled code: kernels, samplers, a life cycle's rates and its expected matrix."""
