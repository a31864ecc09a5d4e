"""Problem files: formulas, classes of functions and operators, and their checks."""
