"""What helps the search besides dear runs: cheap twins, Jacobians, and runs of related models."""
