// Saved work. Each answer has an entry of its own, so that two tabs cannot overwrite each other. Keys are hashes, not ids.

// These numbers are not the format version: changing one would hide the work that browsers have saved.
const [STORED, STORED_WITHOUT_NAMES] = ["undercount:2:", "undercount:1:"];
const unsaved = new Map();

// A page that opens its storage before Chromium has taken note of the page gets an empty one that keeps nothing,
// without an error. Asking for cookies waits for that moment.
try {
  void document.cookie;
} catch {
  // Then the storage is barred too, which `save` reports.
}

function orElse(fallback, action) {
  try {
    return action();
  } catch {
    return fallback;
  }
}

const load = (key) => (unsaved.has(key) ? unsaved.get(key) : orElse(null, () => JSON.parse(localStorage.getItem(key))));

// Null removes the entry.
function save(key, value) {
  try {
    if (value === null) localStorage.removeItem(key);
    else localStorage.setItem(key, JSON.stringify(value));
    unsaved.delete(key);
  } catch {
    unsaved.set(key, value);
    element("alert").hidden = false;
  }
}

// What follows `prefix` in the keys that begin with it.
function keysUnder(prefix) {
  const keys = new Set([...orElse([], () => Object.keys(localStorage)), ...unsaved.keys()]);
  return [...keys].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
}

const tidyName = (name) => name.normalize().trim().replace(/\s+/g, " ");
const isRecordKey = (key) => /^t[0-9a-f]+$/.test(key);
const agree = (one = {}, other = {}) => Object.keys(one).every((key) => !(key in other) || one[key] === other[key]);
const addsTo = (own = {}, other = {}) => Object.keys(other).some((key) => !(key in own));
const isOfThisFolder = (label) => data.editions.includes(label.split("-")[0]);

// One person's answers under one label. An answer has `marks` by row, true `values`, `at` (when it was given),
// `seconds`, and, until the person has chosen between them, a `rival` answer.
class Work {
  constructor(label, name) {
    this.label = label;
    this.name = tidyName(name);
    this.prefix = `${STORED}${label}:${encodeURIComponent(this.name.toLowerCase())}:`;
  }

  get about() {
    return { part: 1, parts: 1, exportedAt: "", changed: false, ...load(`${this.prefix}about`) };
  }

  note(facts) {
    save(`${this.prefix}about`, { ...this.about, name: this.name, ...facts });
  }

  get(key) {
    return load(this.prefix + key);
  }

  set(key, answer) {
    save(this.prefix + key, answer);
    if (!this.about.changed) this.note({ changed: true });
  }

  keys() {
    return keysUnder(this.prefix).filter((key) => isRecordKey(key) && this.get(key));
  }

  // Never overwrites a different answer. Returns whether the record had none.
  merge(key, answer) {
    const own = this.get(key);
    if (!own) this.set(key, answer);
    else if (!agree(own.marks, answer.marks) || !agree(own.values, answer.values)) this.set(key, { ...own, rival: answer });
    else if (addsTo(own.marks, answer.marks) || addsTo(own.values, answer.values)) {
      this.set(key, { ...answer, values: { ...own.values, ...answer.values } });
    }
    return !own;
  }

  takeOver(other) {
    for (const key of other.keys()) {
      this.merge(key, other.get(key));
      // A full storage must not lose what it already holds.
      if (!unsaved.has(this.prefix + key)) save(other.prefix + key, null);
    }
  }
}

// Everybody's work on any edition and round of these tasks.
function allWork() {
  const abouts = keysUnder(STORED).filter((key) => key.endsWith(":about") && isOfThisFolder(key.split(":")[0]));
  return abouts.sort().map((key) => new Work(key.split(":")[0], load(STORED + key).name));
}

// Pages of formats 1 and 2 saved bare marks, and one name for them all. Their entries stay, as copies of those pages
// may still be in use, and are taken again if they change.
function adoptEarlierWork() {
  for (const entry of keysUnder(STORED_WITHOUT_NAMES)) {
    const [label, key] = entry.split(":");
    const marks = isOfThisFolder(label) && isRecordKey(key) && load(STORED_WITHOUT_NAMES + entry);
    const taken = `${STORED}taken:${entry}`;
    if (!marks || load(taken) === Object.values(marks).join("")) continue;
    const { reviewer = "", part = 1, parts = 1 } = load(`${STORED_WITHOUT_NAMES}${label}:share`) ?? {};
    const owner = new Work(label, reviewer);
    if (!load(`${owner.prefix}about`)) owner.note({ part, parts });
    if (label === data.label && load(`${STORED}reviewer`) === null) save(`${STORED}reviewer`, owner.name);
    owner.merge(key, { marks, at: "", seconds: null });
    if (!unsaved.has(owner.prefix + key)) save(taken, Object.values(marks).join(""));
  }
}
