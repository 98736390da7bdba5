"""Population size from linked registers, corrected for linkage error."""
