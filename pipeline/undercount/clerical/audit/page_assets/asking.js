// Asks for a resident's true values, one covariate after another.

const MOST_CHOICES = 8;
// While values are asked, the `marks` and the `values` so far. Nothing is saved until all are given.
let asking = null;

const askedNow = () => QUESTIONS[Object.keys(asking.values).length];

function answerOrAsk(marks, values = {}) {
  if (!needsValues(marks) || Object.keys(values).length === QUESTIONS.length) return answer((member) => marks[member.key], values);
  asking = { marks, values };
  askedAt = performance.now();
  element("level").value = "";
  element("level").setAttribute("aria-invalid", false);
  draw();
  drawChoices();
  say();
  element("level").focus();
  element("asking").scrollIntoView({ block: "nearest" });
}

const chooseLevel = (level) => onceSeen(() => answerOrAsk(asking.marks, { ...asking.values, [askedNow().name]: level }))();

// The person's key decides the order, so that neither a register nor a level tends to come first.
function offeredLevels(question) {
  if (question.levels.length <= MOST_CHOICES) return question.levels;
  const { key, members } = mine[position];
  const held = [...new Set(members.map((member) => member.held[QUESTIONS.indexOf(question)]))].filter(Boolean).sort();
  const turn = parseInt(key.slice(1, 7), 16) % held.length;
  return [...held.slice(turn), ...held.slice(0, turn)];
}

// What the typed text is, then what begins with it, then what contains it.
function matchingLevels(question, typed) {
  const key = spellingKey(typed);
  const containing = [...question.byKey].filter(([each]) => each.includes(key));
  const ranked = [...containing.filter(([each]) => each.startsWith(key)), ...containing].map(([, level]) => level);
  return [...new Set([readLevel(question, typed), ...ranked])].filter((level) => level && level !== UNKNOWN);
}

function drawChoices() {
  const typed = element("level").value.trim();
  const levels = typed ? matchingLevels(askedNow(), typed) : offeredLevels(askedNow());
  const choices = levels.slice(0, MOST_CHOICES).map((level) => button(make("bdi", "", level), () => chooseLevel(level)));
  element("choices").replaceChildren(...choices);
  say(typed && typed !== UNKNOWN && text("audit_value_matches", { count: levels.length }));
}

// Only a whole level is taken: the start of one may be a slip for another.
function takeTyped() {
  const typed = element("level").value.trim();
  const level = readLevel(askedNow(), typed);
  if (level) return chooseLevel(level);
  element("level").setAttribute("aria-invalid", true);
  say(text("audit_value_needed", { name: askedNow().name }));
}

// Here letters and digits are typed, and are no shortcuts.
function onAskingKey(event) {
  event.stopPropagation();
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing || !key) return;
  const stops = [element("level"), ...element("choices").children, element("no-level")];
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (event.repeat && (key === "Enter" || key.length === 1)) return event.preventDefault();
  if (key.length === 1 && key !== " ") return element("level").focus();
  if (step) stops.at((stops.indexOf(target) + step) % stops.length).focus();
  else if (key === "Escape") stopAsking();
  else if (key === "Enter" && target === element("level")) takeTyped();
  else return;
  event.preventDefault();
}

function stopAsking() {
  say();
  goTo(position);
}

function drawAsking(question) {
  element("asking").hidden = !asking;
  for (const id of ["resident", "gone", "unsure", "apart"]) element(id).hidden = Boolean(asking);
  if (asking) element("level-label").textContent = question;
}

element("asking").addEventListener("keydown", onAskingKey);
element("level").addEventListener("input", drawChoices);
