"""Clerical checks: tasks, their offline page, and the answers. `review` and `audit` are the checks."""
