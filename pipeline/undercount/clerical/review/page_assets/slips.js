// Guards against slips. They know only the values on the screen, so they give nothing away.

const [NEARLY_ALL, ALMOST_NONE, FEWEST_VALUES] = [0.75, 0.3, 3];
const POINTS = { equal: 1, close: 0.5, weak: 0, different: 0 };

// The share of values that agree. NaN, which passes no test, when too few can be compared.
function agreement(candidate) {
  const known = levelsOf(candidate).filter(({ likeness }) => likeness !== "missing");
  const points = known.reduce((sum, { likeness }) => sum + POINTS[likeness], 0);
  return known.length < FEWEST_VALUES ? NaN : points / known.length;
}

// By candidate, the key of the text that questions its mark.
function slipsIn(record, markOf, picked) {
  const isNear = (candidate) => agreement(candidate) >= NEARLY_ALL;
  const chosen = record.candidates.filter((candidate) => markOf(candidate) === "1");
  const reason = (candidate) => {
    if (chosen.includes(candidate)) return agreement(candidate) <= ALMOST_NONE && "review_slip_unlike";
    if (picked.has(candidate)) return "review_slip_none";
    const hasRival = chosen.some((other) => other.register === candidate.register && isNear(other));
    return isNear(candidate) && !hasRival && "review_slip_missed";
  };
  return new Map(record.candidates.map((candidate) => [candidate, reason(candidate)]).filter(([, why]) => why));
}
