// The person's part of the records, their place in it, and their answers.

// Nobody reads a record in less, so an earlier press was meant for the record before.
const LEAST_MILLISECONDS = 350;

let work;
let mine = [];
let answered = new Set();
let position = 0;
let askedAt = 0;

// An answer lapses if the record has since gained a candidate, or a question.
function answerOf(record) {
  const saved = work.get(record.key);
  return saved && rowsOf(record).every((row) => row.key in saved.marks) && !lacksValues(saved) ? saved : null;
}

function isUnsure(record) {
  const { marks = {}, values = {} } = answerOf(record) ?? {};
  return [...Object.values(marks), ...Object.values(values)].includes("?");
}

const itemName = (place) => text(`${data.name}_item`, { number: place + 1 });

function choosePerson(name) {
  work = new Work(data.label, name);
  const { part, parts } = work.about;
  // By hash rather than position: a larger sample must not move records between reviewers.
  mine = data.records.filter((record) => parseInt(record.key.slice(1), 16) % parts === part - 1);
  countAnswers();
  position = firstOpen();
}

const countAnswers = () => (answered = new Set(mine.filter(answerOf)));

function firstOpen() {
  const open = mine.findIndex((record) => !answered.has(record));
  return open < 0 ? mine.length : open;
}

// No skipping: a check that leaves out the hard records is not a fair sample.
function reachable() {
  const open = firstOpen();
  return [...mine.keys(), mine.length].filter((place) => place === open || answered.has(mine[place]));
}

function goTo(target) {
  position = target;
  const record = mine[position];
  if (!record) return showScreen("done");
  check.open(record, answerOf(record)?.marks);
  draw();
  showScreen("task");
  element("sheet").scrollTo(0, 0);
  fitSheet();
  askedAt = performance.now();
}

const goBack = () => goTo(reachable().findLast((place) => place < position) ?? position);
const goForward = () => goTo(reachable().find((place) => place > position) ?? position);

function goToUnsure() {
  const places = [...mine.keys()].filter((place) => isUnsure(mine[place]));
  if (!places.length) return say(text("no_unsure"));
  say();
  goTo(places.find((place) => place > position) ?? places[0]);
}

// Guards every way of answering.
function onceSeen(action) {
  return () => (performance.now() - askedAt < LEAST_MILLISECONDS ? say(text("too_quick")) : action());
}

// By record, the milliseconds on screen that no saved answer counts yet.
const onScreen = new Map();
let watched = null;

function watchClock() {
  const now = performance.now();
  if (watched) onScreen.set(watched.record, (onScreen.get(watched.record) ?? 0) + now - watched.since);
  watched = screenShown === "task" && !document.hidden ? { record: mine[position], since: now } : null;
}

function answer(markOf, values = {}) {
  const record = mine[position];
  const marks = Object.fromEntries(rowsOf(record).map((row) => [row.key, markOf(row)]));
  watchClock();
  const seconds = (work.get(record.key)?.seconds ?? 0) + (onScreen.get(record) ?? 0) / 1000;
  onScreen.delete(record);
  work.set(record.key, { marks, values, at: new Date().toISOString(), seconds: Number(seconds.toFixed(1)) });
  answered.add(record);
  say(text("answered", { item: itemName(position), answer: answerInWords({ marks, values }) }));
  goTo(firstOpen());
}

function draw() {
  const record = mine[position];
  const saved = answerOf(record);
  const given = saved ? ` ${text("your_answer", { answer: answerInWords(saved) })}` : "";
  element("question").textContent = check.question(record, itemName(position)) + given;
  check.draw(record, saved?.marks);
}

// What stands around every screen.
function drawFrame() {
  const { part, parts } = work.about;
  const who = work.name ? text("working_as", { name: work.name }) : text("no_name");
  Object.assign(element("progress"), { max: mine.length || 1, value: answered.size });
  element("count").textContent = text("progress", { answered: answered.size, total: mine.length });
  element("person").textContent = parts > 1 ? `${who} · ${text("part_of", { part, parts })}` : who;
  const places = reachable();
  element("back").disabled = position <= places[0];
  element("forward").disabled = position >= places.at(-1);
  // On the first screen, the form says who is working.
  for (const id of ["back", "forward", "next-unsure", "overview", "help", "export"]) {
    element(id).hidden = screenShown === "welcome";
  }
}
