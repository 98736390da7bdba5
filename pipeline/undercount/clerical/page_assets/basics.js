// What all the scripts use. They are joined into one: this first, and the check's task.js last, which calls `start`.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
// What task.js gave to `start`.
let check;

const text = (key, values = {}) => data.texts[key].replace(/\{(\w+)\}/g, (_, name) => values[name]);

// Values only ever become text nodes.
function make(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function button(label, action) {
  const node = make("button", "", label);
  node.addEventListener("click", action);
  return node;
}

const heading = (scope, ...children) => Object.assign(make("th", "", ...children), { scope });

// A date or a short address is hard to compare once it is broken over two lines.
const LONGEST_UNBROKEN = 16;

function valueCell(value, shown = [value]) {
  const cell = make("td", "", make("bdi", value.length > LONGEST_UNBROKEN ? "value" : "value short", ...shown));
  if (!value) cell.append(make("span", "unseen", text("empty")));
  return cell;
}

// A new node, so that a screen reader also repeats a message.
const say = (...sentences) => element("message").replaceChildren(make("span", "", sentences.filter(Boolean).join(" ")));

// A record without candidates is answered on a row of its own. Records that are shown together are one's `members`.
const rowsOf = (record) =>
  record.members ?? (record.candidates.length ? record.candidates : [{ key: record.key, register: "", id: "" }]);

const SCREENS = ["welcome", "task", "done", "list", "conflicts"];
let screenShown = null;

function showScreen(id) {
  screenShown = id;
  for (const each of SCREENS) element(each).hidden = each !== id;
  element("answers").hidden = id !== "task";
  watchClock();
  drawFrame();
  const title = element(id).querySelector("h2");
  title.focus({ preventScroll: true });
  if (id === "task") return title.scrollIntoView();
  for (const scrolled of [window, document.querySelector("main")]) scrolled.scrollTo(0, 0);
}

// A table's head stays in sight unless it would hide the rows, and never covers the row that has the focus.
function fitSheet() {
  const sheet = element(screenShown).querySelector(".sheet");
  if (!sheet) return;
  const head = sheet.querySelector("thead");
  const isLoose = head.offsetHeight > sheet.clientHeight / 2;
  head.classList.toggle("loose", isLoose);
  sheet.style.scrollPaddingTop = `${isLoose ? 0 : head.offsetHeight + 4}px`;
}
