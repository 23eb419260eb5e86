"""Wall time on simulators whose runs take uneven times, by a simulated clock or by the real one.

Time is counted in mean runs, until the solve ends.
"""
