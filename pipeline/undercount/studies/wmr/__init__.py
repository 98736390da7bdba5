"""What the studies of the weighted correction share: simulated linkages, their review and their fit."""
