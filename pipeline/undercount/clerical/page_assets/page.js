"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const PICK_KEYS = "1234567890acdghijkmopqrstvwxyz";

// Saved work: one entry per record, so that two tabs cannot overwrite each other. Keys are hashes, not ids.

const prefix = `undercount:${data.format_version}:${data.review}:`;
const unsaved = new Map();
let exported = true;

function load(key) {
  try {
    return unsaved.get(key) ?? JSON.parse(localStorage.getItem(prefix + key));
  } catch {
    return null;
  }
}

function save(key, value) {
  try {
    localStorage.setItem(prefix + key, JSON.stringify(value));
    unsaved.delete(key);
  } catch {
    unsaved.set(key, value);
    element("alert").hidden = false;
  }
}

// A record without candidates is answered on a row of its own.
const rowsOf = (record) =>
  record.candidates.length ? record.candidates : [{ key: record.key, register: "", id: "" }];

// An answer lapses if the record has since gained a candidate.
function answerOf(record) {
  const marks = load(record.key);
  return marks && rowsOf(record).every((row) => row.key in marks) ? marks : null;
}

// The reviewer's part and position.

let mine = [];
let answered = new Set();
let position = 0;
let cursor = -1;
let picked = new Set();

function choosePart() {
  const parts = Math.max(1, parseInt(element("parts").value, 10) || 1);
  const part = Math.min(parts, Math.max(1, parseInt(element("part").value, 10) || 1));
  save("share", { reviewer: element("reviewer").value, part, parts });
  // By hash rather than position: a larger sample must not move records between reviewers.
  mine = data.records.filter((record) => parseInt(record.key.slice(1), 16) % parts === part - 1);
  answered = new Set(mine.filter(answerOf));
  goTo(firstOpen());
}

function firstOpen() {
  const open = mine.findIndex((record) => !answered.has(record));
  return open < 0 ? mine.length : open;
}

function goTo(target) {
  position = target;
  cursor = -1;
  const record = mine[position];
  const marks = record && answerOf(record);
  picked = new Set(marks ? record.candidates.filter((row) => marks[row.key] === "1") : []);
  draw();
  document.querySelector("main").scrollTop = 0;
}

const say = (text) => (element("message").textContent = text);

function pick(number) {
  const candidate = mine[position]?.candidates[number];
  if (!candidate) return;
  if (!picked.delete(candidate)) {
    picked = new Set([...picked].filter((other) => other.register !== candidate.register)).add(candidate);
  }
  draw();
}

function answer(markOf, words) {
  const record = mine[position];
  if (!record) return;
  save(record.key, Object.fromEntries(rowsOf(record).map((row) => [row.key, markOf(row)])));
  answered.add(record);
  exported = false;
  say(`Record ${position + 1}: ${words}.`);
  goTo(firstOpen());
}

function moveCursor(step) {
  const count = mine[position]?.candidates.length;
  if (!count) return;
  cursor = Math.min(count - 1, Math.max(0, cursor + step));
  draw();
  element("candidates").children[cursor].scrollIntoView({ block: "nearest" });
}

const actions = {
  same() {
    if (picked.size) answer((row) => (picked.has(row) ? "1" : "0"), "same person");
    else if (mine[position]) say("Pick a candidate first, or press N if none is the same person.");
  },
  none: () => answer(() => "0", "none of these"),
  unsure: () => answer((row) => (!picked.size || picked.has(row) ? "?" : "0"), "unsure"),
  back: () => goTo(Math.max(0, position - 1)),
  // No skipping: a review that leaves out the hard records is not a fair sample.
  forward: () => goTo(Math.min(firstOpen(), position + 1)),
  export: exportAnswers,
  load: () => element("file").click(),
};

// Drawing. Values only ever become text nodes.

function make(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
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
  const row = make(
    "tr",
    "",
    make("td", "pick", key, isPicked ? " ✓ same" : isDoubted ? " ? unsure" : ""),
    make("td", "register", candidate.register),
    ...valueCells(candidate.values, record.values),
  );
  row.classList.toggle("picked", isPicked);
  row.classList.toggle("doubted", isDoubted);
  row.classList.toggle("cursor", number === cursor);
  row.classList.toggle("first", candidate.register !== record.candidates[number - 1]?.register);
  row.addEventListener("click", () => pick(number));
  return row;
}

function draw() {
  const record = mine[position];
  Object.assign(element("progress"), { max: mine.length || 1, value: answered.size });
  element("count").textContent = `${answered.size} of ${mine.length} answered`;
  element("task").hidden = !record;
  element("done").hidden = Boolean(record);
  element("same").disabled = !picked.size;
  element("none").disabled = element("unsure").disabled = !record;
  element("back").disabled = position === 0;
  element("forward").disabled = !answered.has(record);
  if (!record) return;

  const marks = answerOf(record);
  const given = Object.values(marks ?? {});
  const earlier = given.includes("?") ? "unsure" : given.includes("1") ? "same person" : "none of these";
  const question = record.candidates.length
    ? "which candidates are the same person?"
    : "no candidates were found. Press N.";
  element("question").textContent =
    `Record ${position + 1}: ${question}` + (marks ? ` (Your answer: ${earlier}.)` : "");
  element("record").replaceChildren(
    make("td", "pick", "Record"),
    make("td", "register", record.register),
    ...valueCells(record.values, record.values),
  );
  element("candidates").replaceChildren(
    ...record.candidates.map((candidate, number) => candidateRow(record, marks, candidate, number)),
  );
}

// Answers files.

// The same escaping as tasks.csv has: a spreadsheet must not run an id as a formula.
function csvCell(text) {
  const isFormula = /^'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]/.test(text) && !/^-\d+(\.\d+)?$/.test(text);
  const safe = isFormula ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function exportAnswers() {
  const lines = [data.header];
  let count = 0;
  for (const record of data.records) {
    const marks = answerOf(record);
    if (!marks) continue;
    count++;
    for (const row of rowsOf(record)) {
      lines.push([record.register, record.id, row.register, row.id, marks[row.key], data.review, row.key]);
    }
  }
  const text = lines.map((cells) => cells.map(csvCell).join(",") + "\r\n").join("");
  const { reviewer, part, parts } = load("share");
  const words = ["answers", reviewer.replace(/[^\p{L}\p{N}]+/gu, "_"), parts > 1 && `${part}of${parts}`];
  const link = document.createElement("a");
  link.download = `${words.filter(Boolean).join("-")}.csv`;
  link.href = URL.createObjectURL(new Blob([/[^\x00-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" }));
  link.click();
  exported = true;
  say(`Exported the answers for ${count} records as ${link.download}.`);
}

// Carries work to another computer. Answers already given here are kept.
async function loadAnswers(file) {
  const marks = {};
  for (const [, mark, review, key] of (await file.text()).matchAll(/[,;]([01?])[,;]([^,;]+)[,;](t[0-9a-f]+)\r?$/gm)) {
    if (review === data.review) marks[key] = mark;
  }
  const found = data.records.filter((record) => rowsOf(record).every((row) => row.key in marks));
  const fresh = found.filter((record) => !answerOf(record));
  for (const record of fresh) {
    save(record.key, Object.fromEntries(rowsOf(record).map((row) => [row.key, marks[row.key]])));
  }
  choosePart();
  say(found.length ? `Loaded the answers for ${fresh.length} more records.` : "That file holds no answers to this review.");
}

// Start.

const KEYS = {
  enter: actions.same,
  n: actions.none,
  u: actions.unsure,
  "?": actions.unsure,
  b: actions.back,
  arrowleft: actions.back,
  backspace: actions.back,
  f: actions.forward,
  arrowright: actions.forward,
  e: actions.export,
  l: actions.load,
  arrowdown: () => moveCursor(1),
  arrowup: () => moveCursor(-1),
  " ": () => pick(cursor),
};

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input")) {
    if (key === "enter" || key === "escape") event.target.blur();
    return;
  }
  if (event.target.matches("button") && (key === "enter" || key === " ")) return;
  const action = KEYS[key] ?? (key.length === 1 && PICK_KEYS.includes(key) && (() => pick(PICK_KEYS.indexOf(key))));
  if (!action) return;
  event.preventDefault();
  document.activeElement.blur();
  // A key held down must not answer records that nobody has seen.
  if (!event.repeat || key.startsWith("arrow")) action();
});

for (const [id, action] of Object.entries(actions)) {
  element(id).addEventListener("click", () => {
    element(id).blur();
    action();
  });
}
element("share").addEventListener("input", choosePart);
element("file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await loadAnswers(target.files[0]);
  target.value = "";
});
window.addEventListener("beforeunload", (event) => {
  if (unsaved.size && !exported) event.preventDefault();
});

element("columns").append(...["Key", "Register", ...data.columns].map((name) => make("th", "", name)));
for (const [id, value] of Object.entries(load("share") ?? {})) element(id).value = value;
choosePart();
