"""Turns the structure of a numerical proof into a symbolic one, for the kernel to judge."""
