// The review's share of the page: picking among a record's candidates.

const PICK_KEYS = "1234567890acdgkmpqrstvwxz";
let picked = new Set();
// By candidate, its row of the table.
let candidateRows = new Map();
// An answer that looks like a slip and waits to be confirmed: its `markOf`, and the `slips` that question it.
let pending = null;

function candidateName(record, candidate) {
  const number = record.candidates.indexOf(candidate);
  const key = PICK_KEYS[number]?.toUpperCase() ?? number + 1;
  return text("review_candidate", { key, register: candidate.register });
}

const boxOf = (candidate) => candidateRows.get(candidate).querySelector("input");

function pick(candidate) {
  if (!candidate) return;
  pending = null;
  if (!picked.delete(candidate)) {
    picked = new Set([...picked].filter((other) => other.register !== candidate.register)).add(candidate);
  }
  draw();
  focusOn(candidate);
  say(text(picked.has(candidate) ? "review_picked" : "review_unpicked", { candidate: candidateName(mine[position], candidate) }));
}

function focusOn(candidate) {
  boxOf(candidate).focus({ preventScroll: true });
  candidateRows.get(candidate).cells[0].scrollIntoView({ block: "nearest", inline: "nearest" });
}

function moveFocus(step) {
  const { candidates } = mine[position];
  const from = candidates.findIndex((candidate) => candidateRows.get(candidate).contains(document.activeElement));
  const next = candidates[from < 0 ? 0 : from + step];
  if (next) focusOn(next);
  // Past the first or the last candidate there may be housemates.
  else element("sheet").scrollBy(0, 40 * step);
}

const same = onceSeen(() => (picked.size ? answerOrAsk((row) => (picked.has(row) ? "1" : "0")) : say(text("review_pick_first"))));
const none = onceSeen(() => answerOrAsk(() => "0"));
const unsure = onceSeen(() => answer((row) => (!picked.size || picked.has(row) ? "?" : "0")));

// Confirming takes a key of its own, so that a double tap or the next record's key cannot do it.
function answerOrAsk(markOf) {
  const slips = slipsIn(mine[position], markOf, picked);
  if (!slips.size) return answer(markOf);
  pending = { markOf, slips };
  say();
  draw();
  element("reasons").focus({ preventScroll: true });
  document.querySelector("tr.queried").cells[0].scrollIntoView({ block: "nearest" });
  element("query").scrollIntoView({ block: "nearest" });
}

function withdraw() {
  const [questioned] = pending.slips.keys();
  pending = null;
  draw();
  focusOn(questioned);
}

function nameOnScreen(record) {
  return (key) => (key === record.key ? text("review_record") : candidateName(record, record.candidates.find((each) => each.key === key)));
}

function candidateAndMates(record, candidate, number) {
  const levels = levelsOf(candidate);
  const cells = candidate.values.map((value, n) => comparedCell(value, record.values[n], levels[n], data.kinds[n]));
  cells.forEach((cell, n) => (cell.id = `value-${number}-${n}`));
  const box = Object.assign(make("input"), { type: "checkbox", ariaLabel: candidateName(record, candidate) });
  box.setAttribute("aria-describedby", cells.map((cell) => cell.id).join(" "));
  const key = PICK_KEYS[number] ? make("kbd", "", PICK_KEYS[number].toUpperCase()) : "";
  const signs = Object.assign(make("span", "signs", levels.map(({ likeness }) => SIGNS[likeness]).join("")), { ariaHidden: "true" });
  const home = household(candidate, nameOnScreen(record));
  noteSharedMates(record, candidate, home);
  const first = heading("row", box, " ", key, signs, make("span", "verdict"));
  const row = make("tr", "candidate", first, make("td", "register", candidate.register), ...cells, ...home.cells);
  row.classList.toggle("first", number > 0 && candidate.register !== record.candidates[number - 1].register);
  row.addEventListener("click", ({ target }) => target.closest("button") || pick(candidate));
  candidateRows.set(candidate, row);
  return [row, ...home.rows];
}

function noteSharedMates(record, candidate, { cells, own }) {
  const letters = (person) => (person.household?.mates ?? []).filter(isPaired).map((mate) => mate.letter);
  const count = letters(candidate).filter((letter) => letters(record).includes(letter)).length;
  if (!count) return;
  own.notes = [make("span", "shared", text("household_shared", { count }))];
  cells[0].append(...own.notes);
}

drawColumns(text("review_pick"), text("register"));

start({
  actions: { same, none, unsure, confirm: () => answer(pending.markOf), withdraw },
  keys: {
    ...Object.fromEntries([...PICK_KEYS].map((key, number) => [key, () => pick(mine[position].candidates[number])])),
    "?": unsure,
    arrowdown: () => moveFocus(1),
    arrowup: () => moveFocus(-1),
  },
  question: (record, item) => text(record.candidates.length ? "review_question" : "review_no_candidates", { item }),
  inWords(marks) {
    const given = Object.values(marks);
    return text(given.includes("?") ? "review_said_unsure" : given.includes("1") ? "review_said_same" : "review_said_none");
  },
  details: (record, marks) =>
    record.candidates
      .filter((candidate) => marks[candidate.key] !== "0")
      .map((candidate) => `${candidateName(record, candidate)}: ${summary(candidate)}`),
  open(record, marks) {
    pending = null;
    picked = new Set(record.candidates.filter((candidate) => marks?.[candidate.key] === "1"));
    [candidateRows, households] = [new Map(), []];
    const home = household(record, nameOnScreen(record));
    const values = record.values.map((value) => valueCell(value));
    element("record").replaceChildren(heading("row", text("review_record")), make("td", "register", record.register), ...values, ...home.cells);
    element("record-mates").replaceChildren(...home.rows);
    element("candidates").replaceChildren(...record.candidates.flatMap((each, number) => candidateAndMates(record, each, number)));
    drawHouseholds();
  },
  draw(record, marks) {
    const reasons = [...(pending?.slips ?? [])].map(([each, why]) => text(why, { candidate: candidateName(record, each) }));
    element("reasons").textContent = reasons.join(" ");
    element("query").hidden = !pending;
    for (const [candidate, row] of candidateRows) {
      const isPicked = picked.has(candidate);
      const isDoubted = !isPicked && marks?.[candidate.key] === "?";
      boxOf(candidate).checked = isPicked;
      row.querySelector(".verdict").textContent = isDoubted ? text("review_said_unsure") : "";
      row.classList.toggle("picked", isPicked);
      row.classList.toggle("doubted", isDoubted);
      row.classList.toggle("queried", Boolean(pending?.slips.has(candidate)));
    }
  },
});
