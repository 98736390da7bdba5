"""Where people really live, and the true value of any other covariate on which registers disagree."""
