"""`init`: guesses a starting configuration from the registers' first rows. Needs no Spark."""

from undercount.guess.starting import init

__all__ = ["init"]
