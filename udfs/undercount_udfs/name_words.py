"""Words that registers keep in a name or drop at will, as patterns in upper case. Needs no Spark."""

TITLES = (
    "MR|MRS|MS|MISS|MX|DR|PROF|SIR|DAME|REV|HERR|FRAU|MME|MLLE|SRA|SRTA|DHR|MEVR|DRS|JR|SR|II|III|IV|PHD|ESQ"
)
PARTICLES = "VAN|VON|VOM|DE|DER|DEN|DEL|DELA|DELLA|DA|DOS|LOS|LAS|TEN|TER|HET|ZU|ZUR|AF|AV|OF|BINTI|BINT|IBN"
# These particles are also names, so they are kept at either end of a whole name.
DOUBTFUL_PARTICLES = "AL|EL|LE|LA|DI|DO|DU|DAS|TE|BIN"
ANY_PARTICLE = f"{PARTICLES}|{DOUBTFUL_PARTICLES}"
