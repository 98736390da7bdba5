"""Clerical checks: tasks, their offline page, and the answers. Never Spark."""
