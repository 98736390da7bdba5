"""What a run takes from the run before, and what it compares with."""
