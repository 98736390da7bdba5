"""Runs: stages with declared inputs and outputs, the run folder and the manifest."""
