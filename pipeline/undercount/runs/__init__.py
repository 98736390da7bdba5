"""Runs: stages with declared inputs and outputs, the run folder, the manifest and the Spark session."""
