"""What simulators do wrong: noise, outliers, walls and jumps."""
