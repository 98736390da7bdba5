"""Links a register to the combined file, counts that file and weights it, in Spark."""
