"""Side-by-side comparisons. `python -m benchmarks.run` writes them into docs/benchmarks.md."""
