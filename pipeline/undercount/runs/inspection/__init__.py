"""Looks into a finished run folder without changing it: `verify` and `explain`."""
