// The list of the person's records, and that of the records with two answers.

const summary = (record) => (record.members?.[0] ?? record).values.filter(Boolean).join(", ");

const FILTERS = { all: () => true, unsure: isUnsure, open: (record) => !answered.has(record) };

function showList() {
  drawList();
  showScreen("list");
  fitSheet();
  element("listed").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
}

function drawList() {
  const open = new Set(reachable());
  const rows = [...mine.entries()]
    .filter(([, record]) => FILTERS[element("filter").value](record))
    .map(([place, record]) => {
      const saved = answerOf(record);
      const state = !saved ? text("state_open") : saved.rival ? text("state_conflict") : answerInWords(saved);
      const name = open.has(place) ? button(itemName(place), () => goTo(place)) : itemName(place);
      const row = make("tr", "", heading("row", name), make("td", "state", state), valueCell(summary(record)));
      if (place === position) row.setAttribute("aria-current", "true");
      return row;
    });
  element("listed").replaceChildren(...rows);
  say(text("list_count", { count: rows.length }));
}

const disputed = () => data.records.filter((record) => answerOf(record)?.rival);

function showConflicts() {
  element("disputed").replaceChildren(...disputed().map(conflictChoice));
  showScreen("conflicts");
}

function conflictChoice(record) {
  const saved = answerOf(record);
  const option = (side, { marks, values, at }) => {
    const radio = Object.assign(make("input"), { type: "radio", name: record.key, value: side });
    const time = at && text("conflict_time", { time: new Date(at).toLocaleString(data.texts.language, { dateStyle: "medium", timeStyle: "short" }) });
    const words = [text(`conflict_${side}`, { answer: answerInWords({ marks, values }) }), time].filter(Boolean).join(" ");
    const details = (check.details?.(record, marks) ?? []).map((line) => make("span", "hint", line));
    return make("label", "", radio, " ", words, ...details);
  };
  const place = mine.indexOf(record);
  const legend = make("legend", "", place < 0 ? "" : `${itemName(place)}: `, make("bdi", "", summary(record)));
  return make("fieldset", "", legend, option("here", saved), option("file", saved.rival));
}

function chooseAll(side) {
  for (const radio of element("disputed").querySelectorAll(`[value="${side}"]`)) radio.checked = true;
}

function settle() {
  for (const { name, value } of element("disputed").querySelectorAll(":checked")) {
    const { rival, ...own } = work.get(name);
    // Choosing is answering: the choice must count as later than both.
    work.set(name, { ...(value === "file" && rival ? rival : own), at: new Date().toISOString() });
  }
  const count = disputed().length;
  say(count > 0 && text("conflicts_left", { count }));
  resume();
}
