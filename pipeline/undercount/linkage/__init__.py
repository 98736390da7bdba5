"""Linking a register to the combined file: comparisons, blocking, training, scoring, one-to-one."""
