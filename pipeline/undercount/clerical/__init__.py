"""Clerical checks: tasks, their offline page, and the answers. Only `review` knows a particular check."""
