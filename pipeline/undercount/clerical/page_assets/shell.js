// What every check's page does. The check's own script follows this one, and ends by calling `start`.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const unitTitle = data.unit[0].toUpperCase() + data.unit.slice(1);
let check;

// Saved work: one entry per record, so that two tabs cannot overwrite each other. Keys are hashes, not ids.

// The 1 is not the format version: changing it would hide the work that browsers have saved.
const prefix = `undercount:1:${data.label}:`;
const unsaved = new Map();
let exported = true;

// A page that opens its storage before Chromium has taken note of the page gets an empty one that keeps nothing,
// without an error. Asking for cookies waits for that moment.
try {
  void document.cookie;
} catch {
  // Then the storage is barred too, which `save` reports.
}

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

// A record without candidates is answered on a row of its own. Records that are shown together are one's `members`.
const rowsOf = (record) =>
  record.members ?? (record.candidates.length ? record.candidates : [{ key: record.key, register: "", id: "" }]);

// An answer lapses if the record has since gained a candidate.
function answerOf(record) {
  const marks = load(record.key);
  return marks && rowsOf(record).every((row) => row.key in marks) ? marks : null;
}

const saveAnswer = (record, markOf) =>
  save(record.key, Object.fromEntries(rowsOf(record).map((row) => [row.key, markOf(row)])));

// The reviewer's part and position.

let mine = [];
let answered = new Set();
let position = 0;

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
  check.open?.(mine[position]);
  draw();
  document.querySelector("main").scrollTop = 0;
}

const say = (text) => (element("message").textContent = text);

function answer(markOf) {
  const record = mine[position];
  if (!record) return;
  saveAnswer(record, markOf);
  answered.add(record);
  exported = false;
  say(`${unitTitle} ${position + 1}: ${check.inWords(answerOf(record))}.`);
  goTo(firstOpen());
}

const actions = {
  back: () => goTo(Math.max(0, position - 1)),
  // No skipping: a check that leaves out the hard records is not a fair sample.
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

function draw() {
  const record = mine[position];
  Object.assign(element("progress"), { max: mine.length || 1, value: answered.size });
  element("count").textContent = `${answered.size} of ${mine.length} answered`;
  element("task").hidden = !record;
  element("done").hidden = Boolean(record);
  for (const id of Object.keys(check.actions)) element(id).disabled = !record;
  element("back").disabled = position === 0;
  element("forward").disabled = !answered.has(record);
  if (!record) return;

  const marks = answerOf(record);
  element("question").textContent =
    `${unitTitle} ${position + 1}: ${check.question(record)}` + (marks ? ` (Your answer: ${check.inWords(marks)}.)` : "");
  check.draw(record, marks);
}

// Answers files.

// The same escaping as tasks.csv has: a spreadsheet must not run an id as a formula.
function csvCell(text) {
  const isFormula = /^'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]/.test(text) && !/^-\d+(\.\d+)?$/.test(text);
  const safe = isFormula ? `'${text}` : text;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function exportAnswers() {
  const lines = [[...data.idColumns, ...data.answerColumns]];
  let count = 0;
  for (const record of data.records) {
    const marks = answerOf(record);
    if (!marks) continue;
    count++;
    for (const row of rowsOf(record)) {
      const ids = [record.register, record.id, row.register, row.id].slice(-data.idColumns.length);
      lines.push([...ids, marks[row.key], data.label, row.key]);
    }
  }
  const text = lines.map((cells) => cells.map(csvCell).join(",") + "\r\n").join("");
  const { reviewer, part, parts } = load("share");
  const words = ["answers", data.edition && `new-${data.edition}`, data.round && `second-look-${data.round}`, reviewer.replace(/[^\p{L}\p{N}]+/gu, "_"), parts > 1 && `${part}of${parts}`];
  const link = document.createElement("a");
  link.download = `${words.filter(Boolean).join("-")}.csv`;
  link.href = URL.createObjectURL(new Blob([/[^\x00-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" }));
  link.click();
  exported = true;
  say(`Exported the answers for ${count} ${data.unit}s as ${link.download}.`);
}

// Carries work to another computer. Answers already given here are kept.
async function loadAnswers(file) {
  const marks = {};
  for (const [, mark, label, key] of (await file.text()).matchAll(/[,;]([01?])[,;]([^,;]+)[,;](t[0-9a-f]+)\r?$/gm)) {
    if (label === data.label) marks[key] = mark;
  }
  const found = data.records.filter((record) => rowsOf(record).every((row) => row.key in marks));
  const fresh = found.filter((record) => !answerOf(record));
  for (const record of fresh) saveAnswer(record, (row) => marks[row.key]);
  choosePart();
  say(found.length ? `Loaded the answers for ${fresh.length} more ${data.unit}s.` : `That file holds no answers to this ${data.round ? "second look" : data.name}.`);
}

// Start.

const KEYS = {
  b: actions.back,
  arrowleft: actions.back,
  backspace: actions.back,
  f: actions.forward,
  arrowright: actions.forward,
  e: actions.export,
  l: actions.load,
};

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("input")) {
    if (key === "enter" || key === "escape") event.target.blur();
    return;
  }
  if (event.target.matches("button") && (key === "enter" || key === " ")) return;
  const action = KEYS[key] ?? check.keys[key];
  if (!action) return;
  event.preventDefault();
  document.activeElement.blur();
  // A key held down must not answer records that nobody has seen.
  if (!event.repeat || key.startsWith("arrow")) action();
});

element("share").addEventListener("input", choosePart);
element("file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await loadAnswers(target.files[0]);
  target.value = "";
});
window.addEventListener("beforeunload", (event) => {
  if (unsaved.size && !exported) event.preventDefault();
});

// A check gives `actions` by the ids of its buttons, `keys` in lower case, `question(record)`, `inWords(marks)`,
// `draw(record, marks)`, and, if it has something to reset on each move, `open(record)`.
function start(given) {
  check = given;
  element("afresh").hidden = !data.round;
  for (const [id, action] of Object.entries({ ...actions, ...check.actions })) {
    element(id).addEventListener("click", () => {
      element(id).blur();
      action();
    });
  }
  for (const [id, value] of Object.entries(load("share") ?? {})) element(id).value = value;
  choosePart();
}
