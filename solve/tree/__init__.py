"""Branch and bound over the design variables, with leaves that the kernel can check."""
