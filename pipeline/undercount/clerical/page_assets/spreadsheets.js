// Writes CSV, and reads what a spreadsheet makes of it.

// The same escaping as tasks.csv has: a spreadsheet must not run an id as a formula.
const FORMULA = /^'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20]/;

function csvCell(cell) {
  const safe = FORMULA.test(cell) && !/^-\d+(\.\d+)?$/.test(cell) ? `'${cell}` : cell;
  return /[",;\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

function csvFile(rows) {
  const content = rows.map((cells) => cells.map((cell) => csvCell(String(cell))).join(",") + "\r\n").join("");
  return new Blob([/[^\x00-\x7f]/.test(content) ? "\ufeff" : "", content], { type: "text/csv" });
}

// The rows below the header that has `column`, each by its columns' names in lower case. Null without such a header.
async function readTable(file, column) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const isZip = bytes[0] === 0x50 && bytes[1] === 0x4b && bytes[2] === 3;
  const readings = isZip ? await workbookSheets(bytes) : [...",;\t"].map((gap) => csvRows(decoded(bytes), gap));
  const plain = (cell) => (cell.startsWith("'") && FORMULA.test(cell) ? cell.slice(1) : cell).trim();
  for (const rows of readings) {
    const top = rows.findIndex((cells) => cells.some((cell) => cell.trim().toLowerCase() === column));
    if (top < 0) continue;
    const names = rows[top].map((name) => name.trim().toLowerCase());
    return rows.slice(top + 1).map((cells) => Object.fromEntries(names.map((name, n) => [name, plain(cells[n] ?? "")])));
  }
  return null;
}

function decoded(bytes) {
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2).join()];
  const exact = orElse(null, () => new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes));
  return exact ?? new TextDecoder("windows-1252").decode(bytes);
}

function csvRows(content, gap) {
  const cell = new RegExp(`(?:"([^"]*(?:""[^"]*)*)"|([^${gap}\\r\\n]*))(${gap}|\\r\\n?|\\n|$)`, "gy");
  const rows = [[]];
  for (const [, quoted, bare, end] of content.matchAll(cell)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? bare);
    if (end !== gap) rows.push([]);
  }
  return rows;
}

async function workbookSheets(bytes) {
  const parts = await unzipped(bytes, /^xl\/(sharedStrings|worksheets\/[^/]+)\.xml$/);
  const all = (node, tag) => [...node.getElementsByTagNameNS("*", tag)];
  const parsed = (name) => new DOMParser().parseFromString(parts.get(name) ?? "<none/>", "application/xml");
  const joined = (node, tag) => all(node, tag).map((each) => each.textContent).join("");
  const shared = all(parsed("xl/sharedStrings.xml"), "si").map((node) => joined(node, "t"));
  const cellsOf = (row) => {
    const cells = [];
    for (const cell of all(row, "c")) {
      const letters = [...(cell.getAttribute("r") ?? "").replace(/\d/g, "")];
      const column = letters.reduce((sum, letter) => 26 * sum + parseInt(letter, 36) - 9, 0) || cells.length + 1;
      const value = joined(cell, "v");
      cells[column - 1] = cell.getAttribute("t") === "s" ? shared[value] : value || joined(cell, "t");
    }
    return Array.from(cells, (cell) => cell ?? "");
  };
  return [...parts.keys()].map((name) => all(parsed(name), "row").map(cellsOf));
}

// The text of each wanted file. The offsets are those of a zip file's directory and headers.
async function unzipped(bytes, wanted) {
  const view = new DataView(bytes.buffer);
  const [short, long] = [(at) => view.getUint16(at, true), (at) => view.getUint32(at, true)];
  const [DIRECTORY_END, DIRECTORY_ENTRY] = [0x06054b50, 0x02014b50];
  let end = bytes.length - 22;
  while (long(end) !== DIRECTORY_END) end--;
  const files = new Map();
  for (let at = long(end + 16); long(at) === DIRECTORY_ENTRY; at += 46 + short(at + 28) + short(at + 30) + short(at + 32)) {
    const name = new TextDecoder().decode(bytes.subarray(at + 46, at + 46 + short(at + 28)));
    if (!wanted.test(name)) continue;
    const header = long(at + 42);
    const from = header + 30 + short(header + 26) + short(header + 28);
    const packed = new Blob([bytes.subarray(from, from + long(at + 20))]).stream();
    const stream = short(at + 10) ? packed.pipeThrough(new DecompressionStream("deflate-raw")) : packed;
    files.set(name, await new Response(stream).text());
  }
  return files;
}
