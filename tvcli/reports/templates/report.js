"use strict";

// A picture is stored once: it may serve the 100% view too, and a result that is its input serves both sides.
function fillPictures(root) {
  for (const image of root.querySelectorAll(".layers img:not([src])")) {
    const before = image.parentElement.querySelector(".before[src]");
    image.src = (before ?? root.querySelector(`.whole .${image.className}`)).src;
  }
}

function showPlace(root, number) {
  if (!root.querySelector(`.places [value="${number}"]`)) return;
  for (const part of root.querySelectorAll("[data-place]")) part.hidden = part.dataset.place !== number;
  for (const button of root.querySelectorAll(".places button")) button.setAttribute("aria-pressed", button.value === number);
}

function activateFile(root) {
  fillPictures(root);
  for (const button of root.querySelectorAll(".places button")) {
    button.addEventListener("click", () => showPlace(root, button.value));
  }
  for (const slider of root.querySelectorAll(".slider")) {
    const range = slider.querySelector("input");
    const draw = () => slider.style.setProperty("--at", `${range.value}%`);
    const follow = (event) => {
      const box = slider.getBoundingClientRect();
      range.value = (100 * (event.clientX - box.left)) / box.width;
      draw();
    };
    range.addEventListener("input", draw);
    slider.addEventListener("pointerdown", (event) => {
      slider.setPointerCapture(event.pointerId);
      follow(event);
    });
    slider.addEventListener("pointermove", (event) => slider.hasPointerCapture(event.pointerId) && follow(event));
    slider.addEventListener("click", () => range.focus({ preventScroll: true }));
  }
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

const byId = (id) => document.getElementById(id);
const shownLinks = () => [...document.querySelectorAll("#overview tbody tr:not([hidden]) a")];

function filter(table) {
  const kind = byId("show").value;
  const words = byId("words").value.trim().toLowerCase();
  const rows = table.tBodies[0].rows;
  for (const row of rows) {
    row.hidden = (kind !== "" && !row.classList.contains(kind)) || !row.textContent.toLowerCase().includes(words);
  }
  byId("shown").textContent = `${shownLinks().length} of ${rows.length}`;
}

// The link of the file that the viewer shows. Only that file is in the page, which keeps a report of thousands quick.
let current = null;

function view(link) {
  current = link;
  const templates = [document.querySelector(`[data-compares~="${link.hash}"]`), byId(link.hash.slice(1))];
  byId("chosen").replaceChildren(...templates.filter(Boolean).map((template) => template.content.cloneNode(true)));
  activateFile(byId("chosen"));
  const links = shownLinks();
  byId("position").textContent = `${links.indexOf(link) + 1} of ${links.length}`;
  byId("previous").setAttribute("aria-disabled", link === links[0]);
  byId("next").setAttribute("aria-disabled", link === links.at(-1));
  history.replaceState(null, "", link.hash);
  if (!byId("viewer").open) byId("viewer").showModal();
  byId("viewer").scrollTop = 0;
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
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    beside(event.target, step)?.focus();
  });
  byId("previous").addEventListener("click", () => turn(-1));
  byId("next").addEventListener("click", () => turn(1));
  byId("close").addEventListener("click", () => byId("viewer").close());
  byId("viewer").addEventListener("close", () => {
    history.replaceState(null, "", location.pathname);
    current.focus();
  });
  filter(table);
  const named = shownLinks().find((link) => link.hash === location.hash);
  if (named) view(named);
}

const overview = byId("overview");
if (overview) activateSheet(overview);
else activateFile(document);

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || (overview && !byId("viewer").open)) return;
  const key = event.key.toLowerCase();
  if (/^\d$/.test(key)) showPlace(document, key);
  else if (overview && (key === "n" || key === "p")) turn(key === "n" ? 1 : -1);
});
