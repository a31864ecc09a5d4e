"""Guesses formulas from numbers. A guess is believed only once the kernel has checked it."""
