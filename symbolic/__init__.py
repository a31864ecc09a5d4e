"""The problem language, Gram algebra, records, guessing and the exact kernel."""
