"""Who was a resident on census night, where registers are of other dates."""
