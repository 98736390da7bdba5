// Keys and clicks, and the start.

// By key in lower case, the button that it presses.
const keyButtons = new Map();

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing || !event.key) return;
  const [key, { target }] = [event.key.toLowerCase(), event];
  const isPress = key === "enter" || key === " ";
  // A key held down must not answer records that nobody has seen.
  if (event.repeat && isPress && (key === "enter" || target.matches("button, input[type=checkbox]"))) return event.preventDefault();
  if (key === "escape" && screenShown === "list") return resume();
  if (screenShown === "welcome" || target.matches("select") || (isPress && target.matches("button"))) return;
  if (!usesShortcuts() && !["enter", "escape"].includes(key)) return;
  // On a keyboard without Latin letters, or with digits only under Shift, the key's place counts.
  const byPlace = /^[a-z0-9]$/.test(key) ? null : /^(?:Key|Digit)(.)$/.exec(event.code)?.[1].toLowerCase();
  const action = actionOf(key) ?? actionOf(byPlace);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || key.startsWith("arrow")) action();
}

function actionOf(key) {
  const own = keyButtons.get(key);
  if (own?.checkVisibility()) return () => own.click();
  return screenShown === "task" ? check.keys[key] : undefined;
}

// The second click of a double click would land on whatever the first one brought up.
function dropSecondClick(event) {
  if (event.detail < 2 || event.target.closest("#back, #forward, #next-unsure, #share input")) return;
  event.preventDefault();
  event.stopPropagation();
}

// A browser leaves a control where it is if any of it shows.
function revealFocus({ target }) {
  if (target.matches(":is(button, input, select):focus-visible")) target.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function labelControls() {
  for (const node of document.querySelectorAll("[data-text]")) node.textContent = text(node.dataset.text);
  for (const node of document.querySelectorAll("[data-label]")) node.ariaLabel = text(node.dataset.label);
  for (const node of document.querySelectorAll("[data-key]")) {
    const { key } = node.dataset;
    keyButtons.set(key.toLowerCase(), node);
    const hint = key.length > 1 ? make("kbd", "", key.replace("Escape", "Esc")) : make("kbd", "shortcut", key.toUpperCase());
    node.prepend(hint, " ");
  }
}

// A check gives `actions` by the ids of its buttons, further `keys` in lower case, `open(record, marks)` to build its
// table, `draw(record, marks)` to update it, `question(record, item)`, `inWords(marks)`, and, if those words leave
// something out, `details(record, marks)`.
function start(given) {
  check = given;
  labelControls();
  const actions = {
    back: goBack,
    forward: goForward,
    "next-unsure": goToUnsure,
    overview: showList,
    resume,
    help: () => showWelcome(),
    export: exportAnswers,
    load: () => element("file").click(),
    households: toggleHouseholds,
    "show-saved": showSaved,
    "all-here": () => chooseAll("here"),
    "all-file": () => chooseAll("file"),
    settle,
    ...check.actions,
  };
  for (const [id, action] of Object.entries(actions)) element(id).addEventListener("click", () => action());
  document.addEventListener("keydown", onKey);
  document.addEventListener("click", dropSecondClick, true);
  document.addEventListener("focusin", revealFocus);
  document.addEventListener("visibilitychange", watchClock);
  element("share").addEventListener("submit", submitWelcome);
  element("reviewer").addEventListener("input", drawForm);
  element("filter").addEventListener("change", drawList);
  element("shortcuts").addEventListener("change", ({ target }) => {
    save(`${STORED}shortcuts`, target.checked);
    drawShortcuts();
  });
  element("file").addEventListener("change", async ({ target }) => {
    const [file] = target.files;
    if (file) await loadAnswers(file);
    target.value = "";
  });
  window.addEventListener("resize", fitSheet);
  // Another tab has answered.
  window.addEventListener("storage", ({ key }) => {
    if (!key?.startsWith(work.prefix)) return;
    countAnswers();
    drawFrame();
  });
  window.addEventListener("beforeunload", (event) => {
    if (unsaved.size && allWork().some((each) => each.about.changed)) event.preventDefault();
  });
  element("afresh").hidden = !data.round;
  element("households").hidden = !data.hasHouseholds;
  adoptEarlierWork();
  drawShortcuts();
  openPage();
}
