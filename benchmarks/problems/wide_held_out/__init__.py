"""Three more designs with 20 to 30 variables, on real simulators. Nothing is tuned on them.

A simulator is imported only when it has to run.
"""

from benchmarks.problems.wide_held_out import cutout, steering, wing

PROBLEMS = [steering.DESIGN, wing.DESIGN, cutout.DESIGN]
