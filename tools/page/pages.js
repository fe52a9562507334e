// The rows of a source that have been fetched: only those near the screen, and only the start of a long value.

import { clamped } from "./dom.js";

/** @typedef {import("./api.js").Values} Values */

const PAGE_ROWS = 50n;
const PAGES_KEPT = 32;
/** More than a cell has room for. */
const LONGEST_VALUE = 200;
/** While the bar is dragged, most pages are passed before they could arrive. */
const REQUESTS_AT_ONCE = 2;

export class Pages {
  /** @type {Map<bigint, Values[]>} */
  #fetched = new Map();
  /** @type {Map<bigint, Promise<void>>} */
  #requested = new Map();

  /** @param {import("./sources.js").Source} source */
  constructor(source) {
    this.source = source;
  }

  /** @param {bigint} row */
  values(row) {
    return this.#fetched.get(row / PAGE_ROWS)?.[Number(row % PAGE_ROWS)];
  }

  /**
   * @param {bigint} row
   * @returns {bigint | undefined} Nothing if it takes the row to tell, and that is not here.
   */
  position(row) {
    if (this.source.start !== null) {
      return this.source.start + row;
    }
    const digits = this.values(row)?.rowid;
    return digits ? BigInt(digits) : undefined;
  }

  /**
   * Waits for some rows.
   * @param {bigint} first
   * @param {bigint} end
   */
  async fetch(first, end) {
    await Promise.all(
      this.#missing(first, end).map((page) => this.#requested.get(page) ?? this.#request(page)),
    );
  }

  /**
   * Asks for some rows, and then for those around them, unless too much has been asked for.
   * @param {bigint} first
   * @param {bigint} end
   */
  fetchSoon(first, end) {
    const wanted = [
      ...this.#missing(first, end),
      ...this.#missing(first - PAGE_ROWS / 2n, end + PAGE_ROWS / 2n),
    ];
    const fresh = [...new Set(wanted)].filter((page) => !this.#requested.has(page));
    return fresh
      .slice(0, Math.max(REQUESTS_AT_ONCE - this.#requested.size, 0))
      .map((page) => this.#request(page));
  }

  /**
   * @param {bigint} first
   * @param {bigint} end
   */
  #missing(first, end) {
    const { count } = this.source;
    const pages = [];
    for (
      let page = clamped(first, 0n, count) / PAGE_ROWS;
      page * PAGE_ROWS < clamped(end, 0n, count);
      page++
    ) {
      pages.push(page);
    }
    return pages.filter((page) => !this.#fetched.has(page));
  }

  /** @param {bigint} page */
  #request(page) {
    const request = this.source
      .rows(page * PAGE_ROWS, PAGE_ROWS, { as_text: true, cut: LONGEST_VALUE })
      .then((response) => response.json())
      .then(({ rows }) => {
        this.#fetched.set(page, rows);
        [...this.#fetched.keys()].slice(0, -PAGES_KEPT).forEach((old) => this.#fetched.delete(old));
      })
      .finally(() => this.#requested.delete(page));
    this.#requested.set(page, request);
    return request;
  }
}
