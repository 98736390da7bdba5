"""Reads, checks and standardises registers, in Spark."""
