"""The search for a theorem that holds for every N, and what a run says about it."""
