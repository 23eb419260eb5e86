"""Trade-offs between two objectives: `python -m benchmarks.fronts --help`."""
