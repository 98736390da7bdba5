"""The residence audit: its design, and the ghosts that it takes out of the table. Never Spark."""
