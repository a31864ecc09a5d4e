"""Floating-point search. Nothing found here is believed until the kernel has checked it."""
