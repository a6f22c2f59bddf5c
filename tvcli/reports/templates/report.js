"use strict";

function activateSliders(root) {
  for (const slider of root.querySelectorAll(".slider")) {
    // An image that is shown whole is stored once, and serves the 100% view too.
    for (const image of slider.querySelectorAll("img:not([src])")) {
      image.src = root.querySelector(`.whole .${image.className}`).src;
    }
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
    if (!("key" in a.dataset)) return sign * words.compare(a.textContent, b.textContent);
    const [x, y] = [a.dataset.key, b.dataset.key];
    return !x - !y || sign * (Number(x) - Number(y)) || 0; // empty cells go last
  };
  const failed = (row) => row.classList.contains("failed");
  const column = heading.cellIndex;
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => failed(b) - failed(a) || order(a.cells[column], b.cells[column]));
  table.tBodies[0].replaceChildren(...rows);
}

// Only the chosen file is in the page, which keeps a report of thousands quick.
function show(table, link) {
  const chosen = document.getElementById("chosen");
  table.querySelector("[aria-current]")?.removeAttribute("aria-current");
  link.setAttribute("aria-current", "true");
  chosen.replaceChildren(document.getElementById(link.hash.slice(1)).content.cloneNode(true));
  activateSliders(chosen);
  return chosen;
}

function activateOverview(table) {
  const links = [...table.querySelectorAll("a")];
  const named = () => links.find((link) => link.hash === location.hash);
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => sortBy(table, heading));
  }
  window.addEventListener("hashchange", () => {
    const chosen = show(table, named() ?? links[0]);
    chosen.focus({ preventScroll: true });
    chosen.querySelector(".slider, p")?.scrollIntoView({ block: "nearest" });
  });
  show(table, named() ?? links[0]);
}

const overview = document.getElementById("overview");
if (overview) activateOverview(overview);
else activateSliders(document);
