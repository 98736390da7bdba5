"""Draws the review sample from the combined file and searches for its candidates, in Spark."""
