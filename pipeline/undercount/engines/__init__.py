"""Spark sessions and storage: all that depends on where a run takes place."""
