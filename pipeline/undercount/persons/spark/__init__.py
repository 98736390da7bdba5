"""Gives the ids, and finds whom a row continues."""
