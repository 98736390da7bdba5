// Who else is in a record's household, in rows below its own.

let showsAllHouseholds = false;
// Of the records on the screen: `{ isOpen, toggle, rows }`.
let households = [];

const isPaired = (mate) => Boolean(mate.letter);

function mateStatus(mate, nameOf) {
  if (isPaired(mate)) return text("mate_paired", { letter: mate.letter });
  if (mate.shownAs) return nameOf(mate.shownAs);
  return text(mate.linked === null ? "mate_withheld" : mate.linked ? "mate_linked" : "mate_unlinked");
}

// The cell with the button for a record's housemates, and their rows. `nameOf(key)` names a record on the screen,
// and `blanks` is the number of columns between the register and the values.
function household(person, nameOf, blanks = 0) {
  if (!data.hasHouseholds) return { cells: [], rows: [] };
  const { others = 0, mates = [] } = person.household ?? {};
  if (!mates.length) return { cells: [make("td")], rows: [] };
  const rows = mates.map((mate) =>
    make(
      "tr",
      isPaired(mate) ? "mate paired" : "mate",
      heading("row", `${text("mate")}${isPaired(mate) ? ` ${mate.letter}` : ""}: ${mateStatus(mate, nameOf)}`),
      make("td", "", person.register),
      ...Array.from({ length: blanks }, () => make("td")),
      ...mate.values.map((value) => valueCell(value)),
      make("td"),
    ),
  );
  if (others > mates.length) {
    const more = make("td", "", text("household_more", { count: others - mates.length }));
    rows.push(make("tr", "mate", Object.assign(more, { colSpan: rows[0].cells.length })));
  }
  const own = { isOpen: showsAllHouseholds, rows };
  own.toggle = button(text("household", { count: others }), () => {
    own.isOpen = !own.isOpen;
    // A household is of use beside the first one, which is the record's.
    if (own.isOpen) households[0].isOpen = true;
    drawHouseholds();
  });
  own.toggle.title = text("household_of", { who: nameOf(person.key) });
  households.push(own);
  return { cells: [make("td", "", own.toggle)], rows, own };
}

function drawHouseholds() {
  for (const { isOpen, toggle, rows, notes = [] } of households) {
    toggle.setAttribute("aria-expanded", isOpen);
    for (const node of [...rows, ...notes]) node.hidden = !isOpen;
  }
  element("households").setAttribute("aria-pressed", showsAllHouseholds);
}

function toggleHouseholds() {
  showsAllHouseholds = !showsAllHouseholds;
  for (const each of households) each.isOpen = showsAllHouseholds;
  drawHouseholds();
  fitSheet();
  say(text(showsAllHouseholds ? "households_shown" : "households_hidden"));
}

function drawColumns(...first) {
  const names = [...first, ...data.columns, ...(data.hasHouseholds ? [text("households")] : [])];
  element("columns").append(...names.map((name) => heading("col", name)));
}
