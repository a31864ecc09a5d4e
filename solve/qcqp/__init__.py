"""The design problem as one nonconvex QCQP, for SCIP, Gurobi and other solvers."""
