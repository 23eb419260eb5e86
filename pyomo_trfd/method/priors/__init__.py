"""What guides a search besides its own runs: cheap models, Jacobians and earlier runs."""
