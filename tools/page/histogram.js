// The bars of the first key that the bounds leave open. Each is a link that narrows the bounds to it.

import { counted, element, legible, messageOf } from "./dom.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

/** @typedef {import("./view.js").Bin} Bin */

const PIXELS_A_LABEL = 130;
const HINT = "Click a bar to narrow to it";

export class Histogram {
  #title = element("h2");
  #caption = element("span", { className: "caption" });
  /** Apart from the caption, so that a long one cannot push it out. */
  #count = element("strong");
  /** Its bars are reused, so that a live index takes no click or focus away. */
  #bars = element("div", { className: "bars" });
  #ticks = element("div", { className: "ticks", ariaHidden: "true" });
  /** @type {Bin[]} */
  #bins = [];
  /** @type {number | null} The bar that has the pointer or the focus. */
  #pointed = null;

  constructor() {
    const header = element("header", {}, this.#title, this.#caption, this.#count);
    this.element = element(
      "section",
      { className: "histogram", ariaLabel: "Histogram" },
      header,
      this.#bars,
      this.#ticks,
    );
    state.follow(
      () => [state.shown],
      () => this.#load(state.shown),
    );
    state.follow(
      () => [state.first, state.end],
      () => this.#markCurrent(),
    );
  }

  /** @param {import("./view.js").View | null} view */
  async #load(view) {
    this.element.hidden = !view?.key || !view.source.count;
    if (!view?.key) {
      return;
    }
    this.#title.textContent = `Answers by ${view.key.name}`;
    this.element.ariaBusy = "true";
    const found = await view.bins().catch(messageOf);
    if (view === state.shown) {
      this.#bins = typeof found === "string" ? [] : found;
      this.#drawBars(view.place);
      this.#drawTicks();
      this.#markCurrent();
      this.#describe(this.#pointed, typeof found === "string" ? found : HINT);
      this.element.ariaBusy = "false";
    }
  }

  /** @param {import("./place.js").Place} place */
  #drawBars(place) {
    const tallest = Math.max(...this.#bins.map(({ first, end }) => Number(end - first)));
    [...this.#bars.children].slice(this.#bins.length).forEach((bar) => bar.remove());
    this.#bins.forEach((bin, at) => {
      const bar = /** @type {HTMLAnchorElement} */ (this.#bars.children[at] ?? this.#addBar(at));
      const count = Number(bin.end - bin.first);
      bar.classList.toggle("of-null", bin.from === null);
      bar.style.setProperty("--height", count ? `max(${(100 * count) / tallest}%, 2px)` : "0");
      bar.ariaLabel = count ? `${label(bin)}: ${answersOf(bin)}` : null;
      if (count) {
        bar.href = linkTo({ ...place, bounds: narrowed(place.bounds, bin), at: null });
      } else {
        bar.removeAttribute("href");
      }
    });
  }

  /** @param {number} at */
  #addBar(at) {
    const bar = element("a", {}, element("span"));
    bar.onpointerenter = bar.onfocus = () => this.#describe(at);
    bar.onpointerleave = bar.onblur = () => this.#describe(null);
    return this.#bars.appendChild(bar);
  }

  #drawTicks() {
    const { length } = this.#bins;
    const step = Math.ceil(length / Math.max(Math.floor(this.element.clientWidth / PIXELS_A_LABEL), 1));
    const tick = (/** @type {Bin} */ { from }, /** @type {number} */ at) => {
      const tick = element("span", { className: from === null ? "null" : "" }, legible(from));
      tick.style.flexGrow = String(Math.min(step, length - at * step));
      return tick;
    };
    this.#ticks.replaceChildren(...this.#bins.filter((_, at) => at % step === 0).map(tick));
  }

  /** Marks the bars of the rows that the grid shows. */
  #markCurrent() {
    this.#bins.forEach(({ first, end }, at) =>
      this.#bars.children[at]?.classList.toggle(
        "current",
        first < end && first < state.end && state.first < end,
      ),
    );
  }

  /**
   * @param {number | null} at
   * @param {string} otherwise
   */
  #describe(at, otherwise = HINT) {
    const bin = at === null ? undefined : this.#bins[at];
    this.#pointed = at;
    this.#caption.textContent = bin ? label(bin) : otherwise;
    this.#caption.classList.toggle("null", bin?.from === null);
    this.#count.textContent = bin ? answersOf(bin) : "";
  }
}

/** @param {Bin} bin */
function label({ from, to }) {
  return from === to ? legible(from) : `${legible(from)} to ${legible(to)}`;
}

/** @param {Bin} bin */
function answersOf({ first, end }) {
  return counted(end - first, "answer");
}

/**
 * One value fixes the key, and several bound it.
 * @param {import("./api.js").Bounds} bounds
 * @param {Bin} bin
 */
function narrowed({ equal }, { from, to }) {
  return from === to ? { equal: [...equal, from] } : { equal, from: [from], to: [to] };
}
