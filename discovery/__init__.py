"""Finds, checks and typesets convergence proofs of first-order optimization methods."""
