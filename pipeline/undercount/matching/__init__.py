"""The Fellegi-Sunter model: comparisons, EM, the choice of blocking keys. Never Spark."""
