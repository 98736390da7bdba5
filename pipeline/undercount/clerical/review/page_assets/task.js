// The review's share of the page: picking among a record's candidates, with their differences marked.

const PICK_KEYS = "1234567890acdghijkmopqrstvwxz";
let cursor = -1;
let picked = new Set();
// An answer that looks like a slip and waits to be confirmed: its `markOf`, and the `slips` that question it.
let pending = null;

function pick(number) {
  const candidate = mine[position]?.candidates[number];
  if (!candidate) return;
  pending = null;
  if (!picked.delete(candidate)) {
    picked = new Set([...picked].filter((other) => other.register !== candidate.register)).add(candidate);
  }
  draw();
}

function moveCursor(step) {
  const count = mine[position]?.candidates.length;
  if (!count) return;
  cursor = Math.min(count - 1, Math.max(0, cursor + step));
  draw();
  element("candidates").children[cursor].scrollIntoView({ block: "nearest" });
}

function same() {
  if (picked.size) answerOrAsk((row) => (picked.has(row) ? "1" : "0"));
  else if (mine[position]) say("Pick a candidate first, or press N if none is the same person.");
}

const none = () => answerOrAsk(() => "0");
const unsure = () => answer((row) => (!picked.size || picked.has(row) ? "?" : "0"));

// Guards against slips. They know only the values on the screen, so they give nothing away.

const SIGNS = { equal: "●", close: "◐", different: "○", missing: "·" };
const [NEARLY_ALL, ALMOST_NONE, FEWEST_VALUES] = [0.75, 0.3, 3];

function likeness(value, reference) {
  if (!value || !reference) return "missing";
  const marks = highlighted(value, reference).filter((node) => node instanceof Node);
  if (!marks.length) return "equal";
  const changed = marks.reduce((sum, mark) => sum + (mark.textContent.length || 1), 0);
  return changed <= 2 && changed <= value.length / 3 ? "close" : "different";
}

const likenesses = (record, candidate) => candidate.values.map((value, n) => likeness(value, record.values[n]));

// The share of values that agree. NaN, which passes no test, when too few can be compared.
function agreement(record, candidate) {
  const known = likenesses(record, candidate).filter((level) => level !== "missing");
  const points = known.reduce((sum, level) => sum + { equal: 1, close: 0.5, different: 0 }[level], 0);
  return known.length < FEWEST_VALUES ? NaN : points / known.length;
}

function slipsIn(record, markOf) {
  const isNear = (candidate) => agreement(record, candidate) >= NEARLY_ALL;
  const chosen = record.candidates.filter((candidate) => markOf(candidate) === "1");
  const reason = (candidate) => {
    if (chosen.includes(candidate)) {
      return agreement(record, candidate) <= ALMOST_NONE && "is picked, but agrees on almost nothing";
    }
    if (picked.has(candidate)) return "is picked, but you said none";
    const hasRival = chosen.some((other) => other.register === candidate.register && isNear(other));
    return isNear(candidate) && !hasRival && "agrees on nearly everything, but is not picked";
  };
  return new Map(record.candidates.map((candidate) => [candidate, reason(candidate)]).filter(([, why]) => why));
}

// Confirming takes a key of its own, so that a double tap or the next record's key cannot do it.
function answerOrAsk(markOf) {
  const record = mine[position];
  if (!record) return;
  const slips = slipsIn(record, markOf);
  if (!slips.size) return answer(markOf);
  pending = { markOf, slips };
  say("");
  draw();
  document.querySelector("tr.queried").scrollIntoView({ block: "nearest" });
}

const confirmAnswer = () => pending && answer(pending.markOf);

function drawQuery(record) {
  const reasons = [...(pending?.slips ?? [])].map(([candidate, why]) => {
    const key = PICK_KEYS[record.candidates.indexOf(candidate)]?.toUpperCase() ?? "";
    return `Candidate ${key} (${candidate.register}) ${why}.`;
  });
  element("reasons").textContent = reasons.join(" ");
  element("query").hidden = !pending;
}

// The value, with whatever is outside its longest common subsequence with the reference marked.
function highlighted(value, reference) {
  const letters = [...value.normalize()];
  const [a, b] = [letters, [...reference.normalize()]].map((text) => text.map((c) => c.toLowerCase()));
  if (!a.length || !b.length || a.join("") === b.join("")) return [value];
  if (a.length * b.length > 100000) return [make("mark", "", value)];
  // In dates and numbers a digit's place matters: 1985 is not 1954 with a digit moved.
  if (a.length === b.length && !/\p{L}/u.test(value)) {
    return letters.map((digit, n) => (a[n] === b[n] ? digit : make("mark", "", digit)));
  }
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = a[i] === b[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  // Letters that two unrelated values share by chance would only distract.
  if (common[0][0] < 0.65 * Math.max(a.length, b.length)) return [make("mark", "", value)];
  const nodes = [];
  let [i, j] = [0, 0];
  while (i < a.length || j < b.length) {
    const [fromI, fromJ] = [i, j];
    while ((i < a.length || j < b.length) && a[i] !== b[j]) {
      if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1])) i++;
      else j++;
    }
    if (i > fromI) nodes.push(make("mark", "", letters.slice(fromI, i).join("")));
    else if (j > fromJ) nodes.push(make("mark", "gap"));
    if (i < a.length) nodes.push(letters[i]);
    [i, j] = [i + 1, j + 1];
  }
  return nodes;
}

const valueCells = (values, reference) =>
  values.map((value, n) => make("td", value ? "value" : "value missing", ...highlighted(value, reference[n])));

function candidateRow(record, marks, candidate, number) {
  const isPicked = picked.has(candidate);
  const isDoubted = !isPicked && marks?.[candidate.key] === "?";
  const key = PICK_KEYS[number] ? make("kbd", "", PICK_KEYS[number].toUpperCase()) : "";
  const levels = likenesses(record, candidate);
  const signs = make("span", "signs", levels.map((level) => SIGNS[level]).join(""));
  const cells = valueCells(candidate.values, record.values);
  cells.forEach((cell, n) => (cell.dataset.likeness = levels[n]));
  const row = make(
    "tr",
    "",
    make("td", "pick", key, signs, isPicked ? "✓ same" : isDoubted ? "? unsure" : ""),
    make("td", "register", candidate.register),
    ...cells,
  );
  row.classList.toggle("picked", isPicked);
  row.classList.toggle("doubted", isDoubted);
  row.classList.toggle("queried", Boolean(pending?.slips.has(candidate)));
  row.classList.toggle("cursor", number === cursor);
  row.classList.toggle("first", candidate.register !== record.candidates[number - 1]?.register);
  row.addEventListener("click", () => pick(number));
  return row;
}

element("columns").append(...["Key", "Register", ...data.columns].map((name) => make("th", "", name)));

start({
  actions: { same, none, unsure, confirm: confirmAnswer },
  keys: {
    ...Object.fromEntries([...PICK_KEYS].map((key, number) => [key, () => pick(number)])),
    y: confirmAnswer,
    escape: () => {
      pending = null;
      draw();
    },
    enter: same,
    n: none,
    u: unsure,
    "?": unsure,
    arrowdown: () => moveCursor(1),
    arrowup: () => moveCursor(-1),
    " ": () => pick(cursor),
  },
  question: (record) =>
    record.candidates.length ? "which candidates are the same person?" : "no candidates were found. Press N.",
  inWords(marks) {
    const given = Object.values(marks);
    return given.includes("?") ? "unsure" : given.includes("1") ? "same person" : "none of these";
  },
  open(record) {
    const marks = record && answerOf(record);
    cursor = -1;
    pending = null;
    element("query").hidden = true;
    picked = new Set(marks ? record.candidates.filter((row) => marks[row.key] === "1") : []);
  },
  draw(record, marks) {
    drawQuery(record);
    element("same").disabled = !picked.size;
    element("record").replaceChildren(
      make("td", "pick", "Record"),
      make("td", "register", record.register),
      ...valueCells(record.values, record.values),
    );
    element("candidates").replaceChildren(
      ...record.candidates.map((candidate, number) => candidateRow(record, marks, candidate, number)),
    );
  },
});
