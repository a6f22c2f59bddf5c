// The keys act on the first picture of the file that is shown.
let stage = null;

function activateFile(root) {
  [stage = null] = [...root.querySelectorAll(".stage")].map((figure) => new Stage(figure));
}

function sortBy(table, heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  table.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const words = new Intl.Collator(undefined, { numeric: true });
  const order = (a, b) => {
    const emptyLast = !a.textContent - !b.textContent;
    if ("key" in a.dataset) return emptyLast || sign * (Number(a.dataset.key) - Number(b.dataset.key)) || 0;
    return emptyLast || sign * words.compare(a.textContent, b.textContent);
  };
  const failed = (row) => row.classList.contains("failed");
  const column = heading.cellIndex;
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => failed(b) - failed(a) || order(a.cells[column], b.cells[column]));
  table.tBodies[0].replaceChildren(...rows);
}

const shownLinks = () => [...document.querySelectorAll("#overview tbody tr:not([hidden]) a")];

function filter(table) {
  const kind = byId("show").value;
  const words = byId("words").value.trim().toLowerCase();
  const rows = table.tBodies[0].rows;
  for (const row of rows) {
    const isOfKind = kind === "" || [...row.classList, row.dataset.mark === "" ? "unmarked" : row.dataset.mark].includes(kind);
    row.hidden = !isOfKind || !row.textContent.toLowerCase().includes(words);
  }
  byId("shown").textContent = `${shownLinks().length} of ${rows.length}`;
}

// The link of the file that the viewer shows. Only that file is in the page, which keeps a report of thousands quick.
let current = null;

function view(link) {
  current = link;
  const mode = stage?.figure.dataset.mode;
  const templates = [byId(link.hash.slice(1)), document.querySelector(`[data-compares~="${link.hash}"]`)];
  byId("chosen").replaceChildren(...templates.filter(Boolean).map((template) => template.content.cloneNode(true)));
  activateFile(byId("chosen"));
  stage?.obey({ mode });
  showMark();
  const links = shownLinks();
  byId("position").textContent = `${links.indexOf(link) + 1} of ${links.length}`;
  byId("previous").setAttribute("aria-disabled", link === links[0]);
  byId("next").setAttribute("aria-disabled", link === links.at(-1));
  history.replaceState(null, "", link.hash);
  if (!byId("viewer").open) byId("viewer").showModal();
  byId("viewer").scrollTop = 0;
}

function showMark() {
  const { mark, path } = current.closest("tr").dataset;
  for (const button of byId("viewer").querySelectorAll("nav [data-mark]")) {
    button.setAttribute("aria-pressed", button.dataset.mark === mark);
    button.disabled = !path;
  }
}

// Return whether the row has a result to mark.
function mark(link, name) {
  const row = link.closest("tr");
  if (row.dataset.path) marks.set(row, name);
  return !!row.dataset.path;
}

function markShown(name) {
  if (mark(current, name)) showMark();
  if (name) turn(1);
}

function beside(link, step) {
  const links = shownLinks();
  return links[links.indexOf(link) + step];
}

function turn(step) {
  const link = beside(current, step);
  if (link) view(link);
  byId(step > 0 ? "next" : "previous").focus();
}

function activateSheet(table) {
  for (const heading of table.tHead.querySelectorAll("th")) {
    heading.addEventListener("click", () => sortBy(table, heading));
  }
  for (const id of ["show", "words"]) byId(id).addEventListener("input", () => filter(table));
  table.tBodies[0].addEventListener("click", (event) => {
    event.preventDefault();
    view(event.target.closest("tr").querySelector("a"));
  });
  table.tBodies[0].addEventListener("keydown", (event) => {
    const name = isPlain(event) ? MARK_KEYS[event.key.toLowerCase()] : undefined;
    if (name !== undefined) mark(event.target, name);
    const step = name ? 1 : { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    beside(event.target, step)?.focus();
  });
  byId("previous").addEventListener("click", () => turn(-1));
  byId("next").addEventListener("click", () => turn(1));
  for (const button of byId("viewer").querySelectorAll("nav [data-mark]")) {
    button.addEventListener("click", () => markShown(button.ariaPressed === "true" ? "" : button.dataset.mark));
  }
  for (const button of document.querySelectorAll("[data-save]")) {
    button.addEventListener("click", () => marks.save(button.dataset.save));
  }
  byId("close").addEventListener("click", () => byId("viewer").close());
  byId("viewer").addEventListener("close", () => {
    history.replaceState(null, "", location.pathname);
    filter(table);
    current.focus();
  });
  filter(table);
  const named = shownLinks().find((link) => link.hash === location.hash);
  if (named) view(named);
}

const MARK_KEYS = { k: "kept", x: "rejected", u: "" };
const isPlain = (event) => !(event.ctrlKey || event.metaKey || event.altKey);
const overview = byId("overview");
const marks = overview && new Marks([...overview.querySelectorAll("tr[data-path]")], overview.dataset.run);
if (overview) activateSheet(overview);
else activateFile(document);

document.addEventListener("keydown", (event) => {
  if (!isPlain(event) || (overview && !byId("viewer").open)) return;
  const key = event.key.toLowerCase();
  const buttons = [...(stage?.figure.querySelectorAll("button") ?? [])];
  const button = buttons.find((each) => each.getAttribute("aria-keyshortcuts").toLowerCase() === key);
  const step = { n: 1, arrowright: 1, p: -1, arrowleft: -1 }[key];
  if (stage?.press(event)) event.preventDefault();
  else if (button) button.click();
  else if (overview && step) turn(step);
  // A key that is held down must not mark pictures that nobody has seen.
  else if (overview && key in MARK_KEYS && !event.repeat) markShown(MARK_KEYS[key]);
});
