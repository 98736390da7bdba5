"""The hand-set constants of stratified sampling."""

# Two answers give a variance, and the third lets a class survive one that is left open. A change draws
# another sample, which biases nothing and matters only where the allocation would give a class fewer.
MINIMUM_PER_CLASS = 3
# The least Dirichlet concentration a of a class's replicates, whose variance is proportional to 1 / (a + 1).
# It acts in a class with one or two answers, or with nearly all its records answered.
LEAST_CONCENTRATION = 0.5
# An earlier run's findings steer the next sample as if this many more had been both expected and found. The
# next sample reuses those answers, so sizes that followed a single finding would bias the estimate downwards.
PRIOR_FINDINGS = 4.0
