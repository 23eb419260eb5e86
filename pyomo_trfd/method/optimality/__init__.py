"""What stands behind `optimal` and `infeasible`."""
