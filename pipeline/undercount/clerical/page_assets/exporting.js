// Writes a person's answers as an answers file.

// By key, the ids of every row that the tasks have had.
function idsOfRows() {
  const shown = data.records.flatMap((record) =>
    rowsOf(record).map((row) => [row.key, [record.register, record.id, row.register, row.id].slice(-data.idColumns.length)]),
  );
  return new Map([...shown, ...Object.entries(data.otherRows)]);
}

function exportAnswers() {
  if (!work.name) return askForName(exportAnswers);
  if (!disputed().length) return download(work);
  say(text("conflicts_left", { count: disputed().length }));
  showConflicts();
}

// Those to the page's records in their order, then those to records that it no longer asks.
function answersToExport(owner) {
  const records = new Map(data.records.map((record) => [record.key, record]));
  const isAskedAgain = (key, { marks, rival }) =>
    owner.label === data.label && records.has(key) && (rival || !rowsOf(records.get(key)).every((row) => row.key in marks));
  return [...new Set([...records.keys(), ...owner.keys()])]
    .map((key) => [key, owner.get(key)])
    .filter(([key, saved]) => saved && !isAskedAgain(key, saved))
    .map(([, saved]) => saved);
}

function download(owner) {
  const { part, parts, exportedAt } = owner.about;
  // A later export replaces an earlier one, also if this computer's clock is behind the last one's.
  const now = new Date(Math.max(Date.now(), Date.parse(exportedAt) + 1 || 0)).toISOString();
  const [ids, answers] = [idsOfRows(), answersToExport(owner)];
  // Answers to other tasks can have values that these do not ask for.
  const asked = [...new Set([...QUESTIONS.map(({ name }) => name), ...answers.flatMap(({ values = {} }) => Object.keys(values))])];
  const rows = answers.flatMap(({ marks, values, at, seconds }) =>
    Object.keys(marks)
      .filter((key) => ids.has(key))
      .map((key) => [
        ...ids.get(key), marks[key], ...asked.map((name) => (marks[key] === "1" && values?.[name]) || ""),
        owner.label, key, owner.name, parts > 1 ? `${part} of ${parts}` : "", now, at, seconds ?? "",
      ]),
  );
  const header = [...data.idColumns, data.markColumn, ...asked.map((name) => `true_${name}`), data.labelColumn];
  header.push("task", "reviewer", "part", "exported_at", "answered_at", "seconds");
  const [edition, round] = owner.label.split("-");
  const words = [
    "answers",
    data.name,
    edition.slice(1, 7),
    round ? `second-look-${round}` : "first-look",
    owner.name.replace(/[^\p{L}\p{M}\p{N}]+/gu, "_"),
    parts > 1 && `${part}of${parts}`,
    now.replace(/[-:]|\.\d+/g, ""),
  ];
  const link = make("a");
  link.download = `${words.filter(Boolean).join("-")}.csv`;
  link.href = URL.createObjectURL(csvFile([header, ...rows]));
  link.click();
  owner.note({ exportedAt: now, changed: false });
  say(text("exported", { count: answers.length, file: link.download }));
}
