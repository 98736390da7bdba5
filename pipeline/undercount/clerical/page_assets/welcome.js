// The first screen: what to do, who is working, and what else this browser has saved.

const TAB_KEY = STORED + data.label;
const MOST_PARTS = 999;
let hasStarted = false;
// What the person wanted to do when they were asked for their name.
let afterWelcome = null;

const usesShortcuts = () => load(`${STORED}shortcuts`) ?? true;

function drawShortcuts() {
  element("shortcuts").checked = usesShortcuts();
  document.body.classList.toggle("no-shortcuts", !usesShortcuts());
}

// Only a reload goes straight on: whoever opens the page anew may be someone else.
function openPage() {
  const inThisTab = orElse(null, () => sessionStorage.getItem(TAB_KEY));
  const hasUnnamed = new Work(data.label, "").keys().length > 0;
  if (inThisTab === null) {
    choosePerson(hasUnnamed ? "" : (load(`${STORED}reviewer`) ?? ""));
    showWelcome();
  } else {
    startAs(inThisTab);
    resume();
  }
}

function startAs(name) {
  hasStarted = true;
  choosePerson(name);
  orElse(null, () => sessionStorage.setItem(TAB_KEY, work.name));
  save(`${STORED}reviewer`, work.name);
  drawSaved();
}

const resume = () => (disputed().length ? showConflicts() : goTo(position));

function showWelcome(then = null, name = work.name) {
  afterWelcome = then;
  element("reviewer").value = name;
  element("whose-mine").checked = hasStarted && !work.name && !name;
  element("whose-other").checked = Boolean(work.name);
  drawPart(work.about);
  drawForm();
  drawSaved();
  complain(null, "");
  showScreen("welcome");
}

function askForName(then) {
  showWelcome(then);
  complain("reviewer", text("name_needed"));
}

function drawPart({ part, parts }) {
  element("part").value = part;
  element("parts").value = parts;
}

const typedWork = () => new Work(data.label, element("reviewer").value);

// Another name is either a corrected one or another person's. Exported answers keep theirs, or they would count twice.
function drawForm() {
  const typed = typedWork();
  const count = typed.name && typed.prefix !== work.prefix && !work.about.exportedAt ? work.keys().length : 0;
  element("whose").hidden = !count;
  element("whose-question").textContent = text(work.name ? "whose_named" : "whose_unnamed", { count, name: work.name });
  element("start").textContent = typed.name ? text("start_as", { name: typed.name }) : text("start");
  if (typed.name && load(`${typed.prefix}about`)) drawPart(typed.about);
}

function complain(id, problem) {
  for (const each of ["reviewer", "part", "parts"]) element(each).setAttribute("aria-invalid", each === id);
  if (id) element(id).closest("p, fieldset").before(element("problem"));
  element("problem").textContent = problem;
  if (!id) return;
  element(id).focus();
  element(id).scrollIntoView({ block: "center" });
}

function submitWelcome(event) {
  event.preventDefault();
  const [typed, part, parts] = [typedWork(), element("part").valueAsNumber, element("parts").valueAsNumber];
  const isUpTo = (number, most) => Number.isInteger(number) && number >= 1 && number <= most;
  if (afterWelcome && !typed.name) return complain("reviewer", text("name_needed"));
  if (!isUpTo(parts, MOST_PARTS)) return complain("parts", text("bad_part"));
  if (!isUpTo(part, parts)) return complain("part", text("bad_part"));
  if (!element("whose").hidden) {
    if (element("whose-mine").checked) typed.takeOver(work);
    else if (!element("whose-other").checked) return complain("whose-mine", text("whose_needed"));
  }
  const stays = hasStarted && typed.prefix === work.prefix && part === work.about.part && parts === work.about.parts;
  const place = position;
  typed.note({ part, parts });
  startAs(typed.name);
  if (stays) position = place;
  say();
  resume();
  afterWelcome?.();
}

// Other people's work, and that on other tasks. A second look keeps the first one's out of reach.
function drawSaved() {
  const isOffered = (other) => other.prefix !== work.prefix && (!data.round || other.label.includes("-"));
  const others = allWork().filter((other) => isOffered(other) && other.keys().length);
  const awaitsExport = (other) => other.about.changed && (!other.name || other.label !== data.label);
  element("saved").hidden = !others.length;
  element("unexported").hidden = !others.some(awaitsExport);
  element("saved-list").replaceChildren(...others.map(savedItem));
}

function savedItem(other, number) {
  const [edition, round] = other.label.split("-");
  const tasks = text(round ? "saved_second_look" : "saved_first_look", { tasks: edition.slice(1, 7), round });
  const entry = text("saved_entry", { tasks, name: other.name || text("no_name"), count: other.keys().length });
  const state = text(other.about.changed ? "saved_not_exported" : "saved_exported");
  const description = Object.assign(make("span", "", `${entry} ${state} `), { id: `saved-${number}` });
  const action = button(text(other.name ? "saved_export" : "saved_export_as_mine"), () => exportSaved(other));
  action.setAttribute("aria-describedby", description.id);
  return make("li", "", description, action);
}

function exportSaved(other) {
  const owner = other.name ? other : new Work(other.label, element("reviewer").value);
  if (!owner.name) return complain("reviewer", text("name_needed"));
  if (owner !== other) owner.takeOver(other);
  download(owner);
  countAnswers();
  drawFrame();
  drawSaved();
  element(element("saved").hidden ? "start" : "saved-heading").focus();
}

function showSaved() {
  showWelcome();
  element("saved-heading").focus();
}
