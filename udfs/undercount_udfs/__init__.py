"""Column functions that standardise registers. All are native Spark, so executors run no Python."""
