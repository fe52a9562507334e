// The one state of the page. The URL, the list, the grid and all else follow it, and change nothing but it.

import { clamped } from "./dom.js";
import { placeOf } from "./place.js";

/** @typedef {Partial<Omit<State, "first" | "end" | "here" | "shown">>} Changes */

class State {
  /** @type {import("./api.js").Listing[]} */
  listings = [];
  /** What was last asked for. It may still be loading, or have failed. */
  place = placeOf(location.hash);
  /** @type {import("./view.js").View | null} */
  view = null;
  /** @type {unknown} Why the place cannot be shown. */
  failure = null;
  isBusy = false;
  /** @type {"replaced" | "dropped" | "changed" | "unreachable" | null} What has become of the view's version. */
  fate = null;
  /** @type {number | null} How many seconds a live index is behind its database. */
  lag = null;
  /** The row that should be at the top, if the end allows. */
  top = 0n;
  /** How many rows fit the screen whole. */
  visible = 1n;
  /** @type {import("./view.js").Mark | null} The row that was found or picked. */
  mark = null;
  isRowOpen = false;
  /** @type {import("./view.js").Menu | null} The facet whose values are listed. */
  menu = null;
  /** Why no row was marked, or none is any longer. */
  message = "";
  /** Counts the pages of rows that have arrived. */
  arrivals = 0;

  /** @type {(() => void)[]} */
  #followers = [];
  #isDue = false;
  #step = new AbortController();

  /** The view, unless a failure stands in its place. */
  get shown() {
    return this.failure ? null : this.view;
  }

  /** The first row on the screen. */
  get first() {
    return clamped(this.top, 0n, (this.view?.source.count ?? 0n) - this.visible);
  }

  /** The row after the last. */
  get end() {
    return clamped(this.first + this.visible, 0n, this.view?.source.count ?? 0n);
  }

  /** The row that links and downloads start at: the marked one if it is on the screen, and else the first. */
  get here() {
    return this.mark && this.first <= this.mark.row && this.mark.row < this.end ? this.mark.row : this.first;
  }

  /**
   * Calls `draw` whenever one of the values that `pick` lists has changed.
   * @param {() => unknown[]} pick
   * @param {() => unknown} draw
   */
  follow(pick, draw) {
    /** @type {unknown[] | null} */
    let last = null;
    this.#followers.push(() => {
      const [before, now] = [last, pick()];
      last = now;
      if (!before || now.some((value, at) => value !== before[at])) {
        draw();
      }
    });
  }

  /** @param {Changes} changes */
  update(changes) {
    Object.assign(this, changes);
    if (!this.#isDue) {
      this.#isDue = true;
      queueMicrotask(() => {
        this.#isDue = false;
        this.#followers.forEach((follower) => follower());
      });
    }
  }

  /**
   * Makes the changes that some work finds, all at once, unless a later step has begun by then.
   * @param {(signal: AbortSignal) => Promise<Changes>} work
   */
  async step(work) {
    this.#step.abort();
    const { signal } = (this.#step = new AbortController());
    this.update({ isBusy: true });
    const changes = await work(signal).catch((failure) => ({ failure }));
    if (!signal.aborted) {
      this.update({ ...changes, isBusy: false });
    }
    return !signal.aborted;
  }
}

export const state = new State();
