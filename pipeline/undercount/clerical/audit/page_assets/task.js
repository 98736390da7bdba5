// The audit's share of the page: one answer for a person's records, or one for each.

const WORDS = { 1: text("audit_said_resident"), 0: text("audit_said_gone"), "?": text("audit_said_unsure") };
const DATE = data.referenceDate && new Date(data.referenceDate).toLocaleDateString(data.texts.language, { dateStyle: "long", timeZone: "UTC" });
// While records are marked apart, the marks so far. None is saved until all have one.
let apartMarks = null;
let memberRows = [];

function give(mark) {
  if (asking) return;
  const { members } = mine[position];
  if (apartMarks && apartMarks.push(mark) < members.length) {
    askedAt = performance.now();
    return askAgain();
  }
  const marks = Object.fromEntries(members.map((member, n) => [member.key, apartMarks?.[n] ?? mark]));
  apartMarks = null;
  answerOrAsk(marks);
}

function markApart(on) {
  apartMarks = on && mine[position].members.length > 1 ? [] : null;
  askAgain();
}

function askAgain() {
  draw();
  say(element("question").textContent);
  memberRows[apartMarks?.length]?.cells[0].scrollIntoView({ block: "nearest" });
}

const [resident, gone, unsure] = [..."10?"].map((mark) => onceSeen(() => give(mark)));

function memberAndMates(members, member) {
  const nameOf = (key) => {
    const place = members.findIndex((each) => each.key === key);
    return text("audit_record", { number: place + 1, register: members[place].register });
  };
  const home = household(member, nameOf, 1);
  const values = [member.id, ...member.values].map((value) => valueCell(value));
  const row = make("tr", "member", make("td", "answer"), heading("row", member.register), ...values, ...home.cells);
  memberRows.push(row);
  return [row, ...home.rows];
}

function questionText({ members }, item) {
  const onDate = (key, values) => text(DATE ? `${key}_on` : key, { item, date: DATE, ...values });
  if (asking) return onDate("audit_value_question", { name: askedNow().name });
  return apartMarks ? onDate("audit_question_apart", { number: apartMarks.length + 1, total: members.length }) : onDate("audit_question");
}

drawColumns(text("audit_answer"), text("register"), text("audit_id"));
for (const node of document.querySelectorAll(".rule")) {
  const rule = text("audit_rule", { rule: data.residenceRule || text("audit_usual_residence") });
  node.textContent = DATE ? `${text("audit_date", { date: data.referenceDate })} ${rule}` : rule;
}
element("question").setAttribute("aria-describedby", "rule");
element("value-intro").hidden = !QUESTIONS.length;
element("value-intro").textContent = text("audit_step_values", { names: QUESTIONS.map(({ name }) => name).join(", ") });

start({
  actions: { resident, gone, unsure, apart: () => markApart(!apartMarks), "no-level": () => chooseLevel(UNKNOWN), "stop-asking": stopAsking },
  keys: { y: resident, n: gone, "?": unsure, escape: () => (asking ? stopAsking() : markApart(false)) },
  question: questionText,
  inWords(marks) {
    const words = Object.values(marks).map((mark) => WORDS[mark]);
    return new Set(words).size > 1 ? words.join(", ") : words[0];
  },
  open({ members }) {
    [asking, apartMarks, memberRows, households] = [null, null, [], []];
    element("records").replaceChildren(...members.flatMap((member) => memberAndMates(members, member)));
    drawHouseholds();
  },
  draw({ members }, saved) {
    const marks = asking?.marks ?? saved;
    drawAsking(questionText({ members }, itemName(position)));
    element("apart").disabled = members.length < 2;
    element("apart").setAttribute("aria-pressed", Boolean(apartMarks));
    memberRows.forEach((row, n) => {
      const [mark, isNext] = [apartMarks ? apartMarks[n] : marks?.[members[n].key], n === apartMarks?.length];
      row.cells[0].textContent = isNext ? text("audit_next") : (WORDS[mark] ?? "");
      row.dataset.mark = mark ?? "";
      row.setAttribute("aria-current", isNext);
    });
  },
});
