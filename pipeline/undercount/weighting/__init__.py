"""Per-record weights that correct for linkage error."""
