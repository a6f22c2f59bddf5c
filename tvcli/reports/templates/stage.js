// A zoom of 1 gives each pixel of the picture one of the screen.
const MOST_ZOOM = 32;
const ZOOM_STEP = Math.SQRT2;
const ZOOM_A_PIXEL_OF_WHEEL = 1.003;
const numbersOf = (text) => text.split(",").map(Number);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

class Stage {
  constructor(figure) {
    this.figure = figure;
    this.window = figure.querySelector(".window");
    this.divider = figure.querySelector(".divider");
    this.size = numbersOf(figure.dataset.size);
    // The place of the picture that lies in the middle of the window. A zoom of null fits the picture to that.
    this.middle = this.size.map((side) => side / 2);
    this.chosenZoom = null;
    this.placePreviews();
    this.loadOriginals();
    this.followPointers();
    this.followDivider();
    figure.querySelector("figcaption").addEventListener("click", ({ target }) => this.obey(target.dataset));
    new ResizeObserver(() => this.draw()).observe(this.window);
  }

  get room() {
    return [this.window.clientWidth, this.window.clientHeight].map((side) => side * devicePixelRatio);
  }

  get fittingZoom() {
    return Math.min(...this.room.map((side, axis) => side / this.size[axis]));
  }

  get zoom() {
    return this.chosenZoom ?? this.fittingZoom;
  }

  placePreviews() {
    const [before, after] = [".before", ".after"].map((side) => this.figure.querySelectorAll(`${side} img:not(.original)`));
    after.forEach((image, index) => image.hasAttribute("src") || (image.src = before[index].src));
    const factor = Number(this.figure.dataset.factor);
    const whole = [0, 0, ...this.size.map((side) => Math.ceil(side / factor) * factor)];
    for (const image of [...before, ...after]) {
      const box = image.dataset.box ? numbersOf(image.dataset.box) : whole;
      ["left", "top", "width", "height"].forEach((name, at) => (image.style[name] = `${(100 * box[at]) / this.size[at % 2]}%`));
    }
  }

  // A file of another size is not the one that was restored, or was cropped.
  loadOriginals() {
    for (const image of this.figure.querySelectorAll(".original")) {
      image.addEventListener("load", () => {
        image.hidden = `${image.naturalWidth},${image.naturalHeight}` !== this.figure.dataset.size;
        this.nameSources();
      });
      image.src = image.dataset.src;
    }
    this.nameSources();
  }

  nameSources() {
    const [before, after] = [".before", ".after"].map((side) => !!this.figure.querySelector(`${side} .original:not([hidden])`));
    for (const [tag, isFile] of [["before", before], ["after", after], ["removed", before && after]]) {
      this.figure.querySelector(`.tag.${tag} .source`).textContent = isFile ? "" : " (preview)";
    }
    this.figure.classList.toggle("uneven", before !== after);
  }

  draw() {
    const { zoom, room, size } = this;
    if (!zoom) return;
    [["left", "width"], ["top", "height"]].forEach(([start, length], axis) => {
      const half = Math.min(room[axis] / zoom, size[axis]) / 2;
      this.middle[axis] = clamp(this.middle[axis], half, size[axis] - half);
      const offset = Math.round(room[axis] / 2 - this.middle[axis] * zoom);
      this.window.style.setProperty(`--${start}`, `${offset / devicePixelRatio}px`);
      this.window.style.setProperty(`--${length}`, `${(size[axis] * zoom) / devicePixelRatio}px`);
    });
    this.figure.classList.toggle("enlarged", zoom >= 2 || zoom === 1);
    this.figure.querySelector(".zoom").value = `${Math.round(100 * zoom)}%`;
  }

  // The place under `at`, in the page's pixels, stays there.
  zoomTo(zoom, at = null) {
    const box = this.window.getBoundingClientRect();
    const from = at ? [at[0] - box.left - box.width / 2, at[1] - box.top - box.height / 2] : [0, 0];
    const before = this.zoom;
    this.chosenZoom = clamp(zoom, Math.min(this.fittingZoom, 1), Math.max(this.fittingZoom, MOST_ZOOM));
    this.middle = this.middle.map((place, axis) => place + from[axis] * devicePixelRatio * (1 / before - 1 / this.zoom));
    this.draw();
  }

  fit() {
    this.chosenZoom = null;
    this.draw();
  }

  pan(by) {
    this.middle = this.middle.map((place, axis) => place - (by[axis] * devicePixelRatio) / this.zoom);
    this.draw();
  }

  obey({ mode, zoom, place }) {
    if (mode) {
      this.figure.dataset.mode = mode;
      for (const button of this.figure.querySelectorAll("button[data-mode]")) {
        button.setAttribute("aria-pressed", button.dataset.mode === mode);
      }
    }
    if (zoom === "fit") this.fit();
    if (zoom === "actual") this.zoomTo(1);
    if (place) {
      const [left, top, width, height] = numbersOf(this.figure.querySelectorAll(".before .patch")[place].dataset.box);
      this.chosenZoom = 1;
      this.middle = [left + width / 2, top + height / 2];
      this.draw();
    }
  }

  // Return whether the key meant anything.
  press(event) {
    const step = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[event.key];
    const way = event.shiftKey && { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    if (step) this.zoomTo(this.zoom * step);
    if (way) this.pan([(way[0] * this.window.clientWidth) / 4, (way[1] * this.window.clientHeight) / 4]);
    return step || way;
  }

  // One pointer drags the picture, and two pinch it.
  followPointers() {
    const pointers = new Map();
    const placeOf = (event) => [event.clientX, event.clientY];
    const distance = (first, second) => Math.hypot(first[0] - second[0], first[1] - second[1]);
    const on = (name, listener) => this.window.addEventListener(name, listener, { passive: false });
    on("pointerdown", (event) => {
      this.window.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, placeOf(event));
    });
    on("lostpointercapture", (event) => pointers.delete(event.pointerId));
    on("pointermove", (event) => {
      const [before, now] = [pointers.get(event.pointerId), placeOf(event)];
      if (!before) return;
      pointers.set(event.pointerId, now);
      const other = [...pointers.values()].find((place) => place !== now);
      if (other) this.zoomTo((this.zoom * distance(now, other)) / (distance(before, other) || 1), other);
      else this.pan([now[0] - before[0], now[1] - before[1]]);
    });
    on("wheel", (event) => {
      event.preventDefault();
      this.zoomTo(this.zoom * ZOOM_A_PIXEL_OF_WHEEL ** -event.deltaY, placeOf(event));
    });
    on("dblclick", (event) => (this.chosenZoom === 1 ? this.fit() : this.zoomTo(1, placeOf(event))));
  }

  followDivider() {
    const { divider } = this;
    const moveTo = (percent) => {
      divider.setAttribute("aria-valuenow", Math.round(clamp(percent, 0, 100)));
      this.figure.style.setProperty("--at", `${clamp(percent, 0, 100)}%`);
    };
    divider.addEventListener("pointerdown", (event) => {
      event.stopPropagation();
      divider.setPointerCapture(event.pointerId);
    });
    divider.addEventListener("pointermove", (event) => {
      const box = this.window.getBoundingClientRect();
      if (divider.hasPointerCapture(event.pointerId)) moveTo((100 * (event.clientX - box.left)) / box.width);
    });
    // After a drag, the arrows go on turning the pages.
    divider.addEventListener("pointerup", () => divider.blur());
    divider.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -2, ArrowRight: 2, Home: -100, End: 100 }[event.key];
      if (!step) return;
      event.preventDefault();
      event.stopPropagation();
      moveTo(Number(divider.getAttribute("aria-valuenow")) + step);
    });
  }
}
