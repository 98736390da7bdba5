"""Compares the registers' values on the combined file, and moves the weights of linked/, in Spark."""
