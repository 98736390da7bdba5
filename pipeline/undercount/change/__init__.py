"""The change from one run to the next, with an error that respects what the two share."""
