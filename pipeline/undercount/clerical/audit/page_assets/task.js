// The audit's share of the page: one answer for a person's records, or one for each.

const WORDS = { 1: "resident", 0: "not a resident", "?": "unresolved" };
// While records are marked apart, the marks so far. None is saved until all have one.
let apartMarks = null;

function give(mark) {
  if (!apartMarks) return answer(() => mark);
  const { members } = mine[position];
  if (apartMarks.push(mark) < members.length) draw();
  else answer((member) => apartMarks[members.indexOf(member)]);
}

function markApart(on) {
  apartMarks = on && mine[position]?.members.length > 1 ? [] : null;
  draw();
}

const [resident, gone, unsure] = [..."10?"].map((mark) => () => give(mark));
const apart = () => markApart(!apartMarks);

function recordRow(member, mark, hasCursor) {
  const row = make(
    "tr",
    hasCursor ? "cursor" : "",
    make("td", "answer", WORDS[mark] ?? ""),
    make("td", "register", member.register),
    ...[member.id, ...member.values].map((value) => make("td", value ? "value" : "value missing", value)),
  );
  row.dataset.mark = mark ?? "";
  return row;
}

element("columns").append(...["Answer", "Register", "Id", ...data.columns].map((name) => make("th", "", name)));

start({
  actions: { resident, gone, unsure, apart },
  keys: { 1: resident, y: resident, 0: gone, n: gone, u: unsure, "?": unsure, a: apart, escape: () => markApart(false) },
  question: ({ members }) =>
    apartMarks ? `does record ${apartMarks.length + 1} of ${members.length} belong to a resident?` : "a resident?",
  inWords(marks) {
    const words = Object.values(marks).map((mark) => WORDS[mark]);
    return new Set(words).size > 1 ? words.join(", ") : words[0];
  },
  open: () => (apartMarks = null),
  draw({ members }, marks) {
    element("apart").disabled = members.length < 2;
    element("apart").setAttribute("aria-pressed", Boolean(apartMarks));
    element("records").replaceChildren(
      ...members.map((member, n) => recordRow(member, apartMarks ? apartMarks[n] : marks?.[member.key], n === apartMarks?.length)),
    );
  },
});
