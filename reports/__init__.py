"""LaTeX, plots and terminal output."""
