// Loads an export, to go on at another computer.

// Exports of formats 1 and 2 have the name and the part only in the file's name.
const EARLIER_FILE_NAME = /^answers(?:-new-[0-9a-f]+)?(?:-second-look-[0-9a-f]+)?(?:-(?!\d+of\d)([\p{L}\p{N}_]+))?(?:-(\d+)of(\d+))?(?: ?\(\d+\))?\.\w+$/u;

const isoTime = (cell) => (/^\d{4}-\d\d-\d\dT.*Z$/.test(cell ?? "") && Date.parse(cell) ? new Date(cell).toISOString() : "");

async function loadAnswers(file) {
  const table = await readTable(file, "record_id").catch(() => null);
  if (!table) return say(text("load_unreadable"));
  const rows = table.filter((row) => row[data.labelColumn]?.toLowerCase() === data.label && row[data.markColumn]);
  const { found, incomplete } = answersIn(rows);
  const leftOut = incomplete > 0 && text("loaded_incomplete", { count: incomplete });
  if (!found.size) return say(text(data.round ? "load_nothing_again" : "load_nothing"), leftOut);
  const names = rows.map((row) => row.reviewer).filter(Boolean);
  if (new Set(names.map((name) => tidyName(name).toLowerCase())).size > 1) return say(text("load_several"));

  const [, nameInTitle = "", ...shareInTitle] = EARLIER_FILE_NAME.exec(file.name) ?? [];
  const present = screenShown === "welcome" ? typedWork().name : work.name;
  const spelling = (name) => name.replace(/[^\p{L}\p{N}]+/gu, "_").toLowerCase();
  const isAnothers = nameInTitle && spelling(nameInTitle) !== spelling(present);
  const owner = new Work(data.label, names[0] ?? (isAnothers ? nameInTitle.replaceAll("_", " ") : present));
  const latest = rows.reduce((one, other) => (isoTime(other.exported_at) > isoTime(one.exported_at) ? other : one));
  const [part, parts] = ("part" in latest ? (latest.part.match(/\d+/g) ?? [1, 1]) : shareInTitle).map(Number);
  if (part >= 1 && part <= parts && parts <= MOST_PARTS) owner.note({ part, parts });

  const { changed, exportedAt } = owner.about;
  const count = [...found].filter(([key, loaded]) => owner.merge(key, loaded)).length;
  owner.note({ changed, exportedAt: [exportedAt, isoTime(latest.exported_at)].sort().at(-1) });
  const report = () => {
    const conflicts = disputed().length > 0 && text("conflicts_found", { count: disputed().length });
    const open = [...found.keys()].filter((key) => lacksValues(owner.get(key))).length;
    const askedAgain = open > 0 && text("audit_loaded_no_value", { count: open });
    say(text("loaded", { count }), work.name && text("loaded_as", { name: work.name }), conflicts, leftOut, askedAgain);
  };
  // Answers that have no name yet need not be those of the file's author.
  if (owner.name && !work.name && work.keys().length) {
    showWelcome(report, owner.name);
    return complain("whose-mine", text("whose_needed"));
  }
  startAs(owner.name);
  resume();
  report();
}

// By record, the answers that are whole; and the number of those that are not.
function answersIn(rows) {
  const keyOf = new Map([...idsOfRows()].map(([key, ids]) => [JSON.stringify(ids), key]));
  const byKey = new Map();
  for (const row of rows) {
    // The key comes first, as a spreadsheet rounds ids.
    const key = row.task?.toLowerCase() || keyOf.get(JSON.stringify(data.idColumns.map((name) => row[name])));
    const mark = data.marks[row[data.markColumn].toLowerCase().replace(/\s/g, "")];
    const [exportedAt, before] = [isoTime(row.exported_at), byKey.get(key)];
    if (!before || exportedAt > before.exportedAt) byKey.set(key, { mark, row, exportedAt });
    else if (exportedAt === before.exportedAt && mark !== before.mark) before.mark = null;
  }
  const found = new Map();
  const begun = data.records.filter((record) => rowsOf(record).some((row) => byKey.has(row.key)));
  for (const record of begun) {
    const marks = Object.fromEntries(rowsOf(record).map((row) => [row.key, byKey.get(row.key)?.mark]));
    const chosen = rowsOf(record).filter((row) => marks[row.key] === "1").map((row) => row.register);
    const isWhole = Object.values(marks).every((mark) => ["1", "0", "?"].includes(mark));
    if (!isWhole || new Set(chosen).size < chosen.length || chosen.includes("")) continue;
    const { row } = byKey.get(rowsOf(record)[0].key);
    const seconds = parseFloat(row.seconds?.replace(",", "."));
    const residents = Object.keys(marks).filter((key) => marks[key] === "1");
    const values = valuesIn(residents.map((key) => byKey.get(key).row));
    found.set(record.key, { marks, values, at: isoTime(row.answered_at), seconds: seconds >= 0 ? seconds : null });
  }
  return { found, incomplete: begun.length - found.size };
}
