// A real scrollbar for more rows than an element has pixels.
//
// The first visible row is a BigInt, and is the truth; the scrollbar only follows it. A long move of the bar, which
// only dragging makes, sets that row by proportion. Short moves, the wheel and the keys step from it exactly.

import { clamped } from "./dom.js";

const ROW_PIXELS = 28;
/** Well below the greatest height that any browser lays out. */
const MOST_PIXELS = 8_000_000;
/** Dragging the bar of a full-height track by one pixel moves further than this. */
const SHORT_MOVE_PIXELS = 1500;

export class Scroller {
  #rows = 0n;
  #first = 0n;
  /** How many rows fit whole. */
  #visible = 1n;
  #knownTop = 0;
  #leftoverPixels = 0;

  /**
   * @param {HTMLElement} viewport It scrolls, and has one row's height of header.
   * @param {HTMLElement} track Its only child.
   * @param {{ onMove: (first: bigint) => void, onResize: (visible: bigint) => void }} listeners
   */
  constructor(viewport, track, listeners) {
    this.viewport = viewport;
    this.track = track;
    this.listeners = listeners;
    viewport.addEventListener("scroll", () => this.#followBar());
    viewport.addEventListener("scrollend", () => this.#placeBar());
    viewport.addEventListener("wheel", (event) => this.#turnWheel(event), { passive: false });
    viewport.addEventListener("keydown", (event) => this.#pressKey(event));
    new ResizeObserver(() => this.measure()).observe(viewport);
  }

  get #last() {
    return this.#rows > this.#visible ? this.#rows - this.#visible : 0n;
  }

  get #travel() {
    return Math.min(Number(this.#last) * ROW_PIXELS, MOST_PIXELS);
  }

  measure() {
    const height = this.viewport.clientHeight;
    if (height) {
      this.#visible = BigInt(Math.max(Math.floor(height / ROW_PIXELS) - 1, 1));
      this.viewport.style.setProperty("--visible-height", `${height}px`);
      this.#placeBar();
      this.listeners.onResize(this.#visible);
    }
  }

  /**
   * Goes where something else has moved the rows.
   * @param {bigint} rows
   * @param {bigint} first
   */
  follow(rows, first) {
    if (rows !== this.#rows || first !== this.#first) {
      [this.#rows, this.#first] = [rows, first];
      this.#placeBar();
    }
  }

  /** @param {bigint} first */
  #moveTo(first) {
    this.#show(first);
    this.#placeBar();
  }

  /** @param {bigint} first */
  #show(first) {
    this.#first = clamped(first, 0n, this.#last);
    this.listeners.onMove(this.#first);
  }

  /** Near an end, the bar is as far from it as the rows are, so that a short move reaches both together. */
  #placeBar() {
    const pixelsOf = (/** @type {bigint} */ rows) => Math.min(Number(rows) * ROW_PIXELS, SHORT_MOVE_PIXELS);
    const top = this.#last ? Number((this.#first * BigInt(this.#travel)) / this.#last) : 0;
    const [least, most] = [pixelsOf(this.#first), this.#travel - pixelsOf(this.#last - this.#first)];
    this.track.style.height = `${this.viewport.clientHeight + this.#travel}px`;
    this.viewport.scrollTop = Math.min(Math.max(top, least), most);
    this.#knownTop = this.viewport.scrollTop;
  }

  #followBar() {
    const top = this.viewport.scrollTop;
    const moved = top - this.#knownTop;
    this.#knownTop = top;
    if (moved === 0 || this.#travel === 0 || !this.viewport.clientHeight) {
      return;
    }
    if (top < 1 || top > this.#travel - 1) {
      this.#show(top < 1 ? 0n : this.#last);
    } else if (this.#travel === MOST_PIXELS && Math.abs(moved) < SHORT_MOVE_PIXELS) {
      this.#show(this.#first + this.#rowsIn(moved));
    } else {
      const travel = BigInt(this.#travel);
      this.#show((BigInt(Math.round(top)) * this.#last + travel / 2n) / travel);
    }
  }

  /** @param {number} pixels What is left over counts towards the next move, if that goes the same way. */
  #rowsIn(pixels) {
    this.#leftoverPixels = pixels + (this.#leftoverPixels * pixels > 0 ? this.#leftoverPixels : 0);
    const rows = Math.trunc(this.#leftoverPixels / ROW_PIXELS);
    this.#leftoverPixels -= rows * ROW_PIXELS;
    return BigInt(rows);
  }

  /** @param {WheelEvent} event */
  #turnWheel(event) {
    if (event.ctrlKey || event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      return;
    }
    event.preventDefault();
    const unit = [1, ROW_PIXELS, this.viewport.clientHeight][event.deltaMode] ?? 1;
    this.#moveTo(this.#first + this.#rowsIn(event.deltaY * unit));
  }

  /** @param {KeyboardEvent} event */
  #pressKey(event) {
    /** @type {Record<string, bigint>} */
    const steps = {
      ArrowUp: -1n,
      ArrowDown: 1n,
      PageUp: -this.#visible,
      PageDown: this.#visible,
      " ": event.shiftKey ? -this.#visible : this.#visible,
      Home: -this.#rows,
      End: this.#rows,
    };
    const step = steps[event.key];
    if (step !== undefined) {
      event.preventDefault();
      this.#moveTo(this.#first + step);
    }
  }
}
