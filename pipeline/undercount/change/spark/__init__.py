"""Gives records and rows the lots that they had in the run before."""
