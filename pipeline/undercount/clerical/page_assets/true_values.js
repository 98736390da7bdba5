// The true values of covariates in an answer: by the covariate's name, a level or "?". Only a resident has them.

const UNKNOWN = "?";

// As the run reads a sheet: without letter case, autocorrected punctuation or the zeros around a whole number.
const spellingKey = (cell) =>
  tidyName(cell.normalize("NFKC"))
    .toUpperCase()
    .toLowerCase()
    .replace(/[\u2018\u2019]/g, "'")
    .replace(/[\u2010\u2013\u2014]/g, "-")
    .replace(/^0*(\d+?)(?:[.,]0{1,2})?$/, "$1");

// A spelling that could mean two levels means none.
function levelsByKey({ levels, spellings }) {
  const byKey = new Map();
  for (const level of levels) byKey.set(spellingKey(level), byKey.has(spellingKey(level)) ? undefined : level);
  for (const [spelling, level] of spellings) byKey.set(spellingKey(spelling), level);
  return byKey;
}

const QUESTIONS = data.questions.map((question) => ({
  ...question,
  known: new Set([...question.levels, UNKNOWN]),
  byKey: levelsByKey(question),
}));

// Undefined for what is no level.
function readLevel({ known, byKey, bands, bandLevels }, cell) {
  if (known.has(cell)) return cell;
  const key = spellingKey(cell);
  if (byKey.has(key) || !/^-?\d+([.,]\d{1,2})?$/.test(key)) return byKey.get(key);
  return bandLevels[bands.filter((edge) => edge <= Number(key.replace(",", "."))).length] ?? undefined;
}

const needsValues = (marks) => QUESTIONS.length > 0 && Object.values(marks).includes("1");
const lacksValues = ({ marks, values }) => needsValues(marks) && !QUESTIONS.every(({ name, known }) => known.has(values?.[name]));

function answerInWords({ marks, values = {} }) {
  const given = Object.entries(values).map(([name, level]) =>
    text("audit_said_value", { name, value: level === UNKNOWN ? text("audit_said_unknown") : level }),
  );
  return [check.inWords(marks), ...given].join("; ");
}

// From the lines of one person in a loaded file, the values that they agree on.
function valuesIn(lines) {
  const values = {};
  for (const question of QUESTIONS) {
    const cells = lines.map((line) => line[question.column.toLowerCase()]).filter(Boolean);
    const levels = new Set(cells.map((cell) => readLevel(question, cell)));
    if (levels.size > 1) levels.delete(UNKNOWN);
    if (levels.size === 1 && !levels.has(undefined)) [values[question.name]] = levels;
  }
  return values;
}
