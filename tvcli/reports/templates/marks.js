// A row's mark is "kept", "rejected" or "". The browser holds them under the run's name, wherever the report lies.
class Marks {
  constructor(rows, run) {
    this.rows = rows;
    this.key = `tvrestore ${run}`;
    this.isStored = true;
    this.load();
    // The same report may be open twice.
    addEventListener("storage", () => this.load());
  }

  load() {
    let stored = {};
    try {
      stored = JSON.parse(localStorage.getItem(this.key)) ?? {};
    } catch {
      this.isStored = false;
    }
    for (const row of this.rows) this.show(row, stored[row.dataset.number] ?? "");
    this.count();
  }

  show(row, mark) {
    row.dataset.mark = row.querySelector(".mark").textContent = mark;
  }

  set(row, mark) {
    this.show(row, mark);
    const marked = this.rows.filter((each) => each.dataset.mark);
    try {
      localStorage.setItem(this.key, JSON.stringify(Object.fromEntries(marked.map(({ dataset }) => [dataset.number, dataset.mark]))));
    } catch {
      this.isStored = false;
    }
    this.count();
  }

  with(mark) {
    return this.rows.filter((row) => row.dataset.mark === mark);
  }

  count() {
    for (const button of document.querySelectorAll("[data-save]")) {
      const number = this.with(button.dataset.save).length;
      button.querySelector("span").textContent = number;
      button.disabled = !number;
    }
    if (!this.isStored) byId("trouble").textContent = "This browser does not keep the marks: save the lists before you leave.";
  }

  // A path is percent-encoded, so that bytes which are no text come through as they are.
  save(mark) {
    const paths = this.with(mark).map((row) => row.dataset.path);
    const listed = paths.filter((path) => !path.includes("%0A"));
    const text = listed.map((path) => `${path}\n`).join("");
    const bytes = text.match(/%..|[^%]/g) ?? [];
    const file = new Blob([Uint8Array.from(bytes, (byte) => (byte.length > 1 ? parseInt(byte.slice(1), 16) : byte.charCodeAt(0)))]);
    Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: `${mark}.txt` }).click();
    if (listed.length < paths.length) {
      byId("trouble").textContent = `${mark}.txt lacks ${paths.length - listed.length} of the files, whose names hold a line break.`;
    }
  }
}
