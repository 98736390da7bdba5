"""The sample design, and the weights that correct for linkage error. Never Spark."""
