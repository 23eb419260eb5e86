"""Designs and fits with many cases: `skip_calls` beside a plain solve and a loop written by hand.

The cost is the runs until the solve ends, in units of K(n + 1) for K cases and n variables.
"""
