"""Reading, checking and standardising registers."""
