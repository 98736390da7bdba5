"""Reads dated rows and judges the combined rows, in Spark."""
