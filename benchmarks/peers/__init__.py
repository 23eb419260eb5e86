"""Other solvers, and the machinery that runs them.

A peer is a function that gets a problem whose function is the counted black box, and returns its
answer and whether it claims convergence. A peer that is swept also takes a `step`. Its module is
imported only when it has to run.
"""
