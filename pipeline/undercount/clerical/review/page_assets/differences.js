// Shows how a candidate's values compare with the record's. The levels come with the data.

const SIGNS = { equal: "●", close: "◐", weak: "◔", different: "○", missing: "·" };

const levelsOf = (candidate) => candidate.levels.map((number) => data.levels[number]);

function comparedCell(value, reference, { name, likeness }, kind) {
  const cell = valueCell(value, markedParts(value, reference, likeness, kind));
  const sign = Object.assign(make("span", "sign", SIGNS[likeness]), { ariaHidden: "true" });
  const isExplained = likeness === "close" || likeness === "weak";
  cell.prepend(sign);
  if (value) cell.append(make("span", isExplained ? "level" : "unseen", ` ${text(`level_${name}`)}`));
  cell.title = text(`level_${name}`);
  cell.dataset.likeness = likeness;
  return cell;
}

function markedParts(value, reference, likeness, kind) {
  if (likeness === "equal" || likeness === "missing") return [value];
  const form = (each) => each.replace(/\d/g, "0");
  // The letters of two categories, or of dates that are spelled in two ways, have nothing to do with each other.
  const isWhole = kind === "category" || (kind === "date" && form(value) !== form(reference));
  return isWhole ? [make("mark", "", value)] : highlighted(value, reference);
}

// The value, with whatever is outside its longest common subsequence with the reference marked.
function highlighted(value, reference) {
  const letters = [...value.normalize()];
  const [a, b] = [letters, [...reference.normalize()]].map((text) => text.map((c) => c.toLowerCase()));
  if (!a.length || !b.length || a.join("") === b.join("")) return [value];
  if (a.length * b.length > 100000) return [make("mark", "", value)];
  // In dates and numbers a digit's place matters: 1985 is not 1954 with a digit moved.
  if (a.length === b.length && !/\p{L}/u.test(value)) {
    return letters.map((digit, n) => (a[n] === b[n] ? digit : make("mark", "", digit)));
  }
  const common = Array.from({ length: a.length + 1 }, () => new Uint16Array(b.length + 1));
  for (let i = a.length - 1; i >= 0; i--) {
    for (let j = b.length - 1; j >= 0; j--) {
      common[i][j] = a[i] === b[j] ? common[i + 1][j + 1] + 1 : Math.max(common[i + 1][j], common[i][j + 1]);
    }
  }
  // Letters that two unrelated values share by chance would only distract.
  if (common[0][0] < 0.65 * Math.max(a.length, b.length)) return [make("mark", "", value)];
  const nodes = [];
  let [i, j] = [0, 0];
  while (i < a.length || j < b.length) {
    const [fromI, fromJ] = [i, j];
    while ((i < a.length || j < b.length) && a[i] !== b[j]) {
      if (j === b.length || (i < a.length && common[i + 1][j] >= common[i][j + 1])) i++;
      else j++;
    }
    if (i > fromI) nodes.push(make("mark", "", letters.slice(fromI, i).join("")));
    else if (j > fromJ) nodes.push(make("mark", "gap"));
    if (i < a.length) nodes.push(letters[i]);
    [i, j] = [i + 1, j + 1];
  }
  return nodes;
}
