"""Ids that stay with people from one run to the next."""
