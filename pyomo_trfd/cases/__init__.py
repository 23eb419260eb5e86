"""Many calls of one box that differ in their constants, of which only some run at each point."""
