"""Generated registers, and the demo that runs them, in Spark."""
