// The answers that a place names, in one version. Nothing in a view ever changes; a later version is another view.

import { Filter } from "./filter.js";
import { Pages } from "./pages.js";
import { boundedSource, filteredSource, querySource } from "./sources.js";

/**
 * @typedef {import("./api.js").Value} Value
 * @typedef {{ from: Value, to: Value, first: bigint, end: bigint }} Bin With its rows.
 * @typedef {{ column: string, search: string }} Menu
 * @typedef {{ row: bigint, position: bigint, values: Promise<import("./api.js").Values> }} Mark Its values are whole.
 */

const PIXELS_A_BIN = 12;
const FEWEST_BINS = 10;
const MOST_BINS = 120;

export class View {
  /** @type {Promise<Bin[]> | undefined} */
  #bins;
  /** @type {WeakMap<Menu, ReturnType<Filter["values"]>>} */
  #values = new WeakMap();

  /**
   * @param {import("./place.js").Place} place
   * @param {import("./api.js").Index} index
   */
  static async ofIndex(place, index) {
    const range = await index.range(place.bounds);
    const filter = new Filter(index, place, range);
    const source = place.choices.size
      ? await filteredSource(filter)
      : boundedSource(index, place.bounds, range);
    return new View({ ...place, index: index.name }, source, { [index.name]: index.info.id }, filter);
  }

  /**
   * @param {import("./place.js").Place} place
   * @param {AbortSignal} signal
   */
  static async ofQuery(place, signal) {
    const source = await querySource(place.sql ?? "", signal);
    return new View(place, source, source.ids, null);
  }

  /**
   * @param {import("./place.js").Place} place
   * @param {import("./sources.js").Source} source
   * @param {Record<string, string>} ids The version of each index that it reads.
   * @param {Filter | null} filter A query has none.
   */
  constructor(place, source, ids, filter) {
    this.place = place;
    this.source = source;
    this.ids = ids;
    /** It is the same for all views of the same versions. */
    this.version = JSON.stringify(ids);
    this.filter = filter;
    this.index = filter?.index ?? null;
    /** The first key that the bounds leave open. */
    this.key = this.index?.openKeys(place.bounds.equal.length)[0] ?? null;
    this.pages = new Pages(source);
  }

  /** @param {bigint} position */
  async rowAt(position) {
    const [before = 0n, after] = await this.source.countsBefore([position, position + 1n]);
    return before === after ? null : before;
  }

  /** @param {bigint} row It must exist. */
  async positionOf(row) {
    if (this.pages.position(row) === undefined) {
      await this.pages.fetch(row, row + 1n);
    }
    return /** @type {bigint} */ (this.pages.position(row));
  }

  /**
   * @param {bigint} row
   * @param {bigint} position
   * @returns {Mark}
   */
  mark(row, position) {
    const request = this.index
      ? this.index.request("rows", { start: position, limit: 1, as_text: true, all_columns: true })
      : this.source.rows(row, 1n, { as_text: true });
    const values = request.then((response) => response.json()).then(({ rows }) => rows[0]);
    // A failure matters only to whoever needs the values.
    values.catch(() => {});
    return { row, position, values };
  }

  /** @param {Menu} menu */
  valuesOf(menu) {
    const values =
      this.#values.get(menu) ?? /** @type {Filter} */ (this.filter).values(menu.column, menu.search);
    this.#values.set(menu, values);
    return values;
  }

  /** Those of the open key. */
  bins() {
    return (this.#bins ??= this.#fetchBins());
  }

  async #fetchBins() {
    if (!this.filter || !this.key || !this.source.count) {
      return [];
    }
    const bins = Math.min(Math.max(Math.floor(innerWidth / PIXELS_A_BIN), FEWEST_BINS), MOST_BINS);
    /** @type {{ from: Value, to: Value, count: string }[]} */
    const found = await this.filter.index.json("histogram", { ...this.place.bounds, bins, as_text: true });
    let position = this.filter.range.start;
    const ends = await this.source.countsBefore(found.map(({ count }) => (position += BigInt(count))));
    return found.map(({ from, to }, at) => ({ from, to, first: ends[at - 1] ?? 0n, end: ends[at] ?? 0n }));
  }
}
