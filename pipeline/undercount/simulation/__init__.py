"""Generated registers and simulation studies."""
