// The answers of an index that have some values of its first keys. Positions answer all its SQL, so every count is exact.

import { askQuery } from "./api.js";

/** @typedef {import("./api.js").Value} Value */

const MOST_FACETS = 3;
const MOST_VALUES = 200;

/** @param {string} name */
export function quoted(name) {
  return `"${name.replaceAll('"', '""')}"`;
}

export class Filter {
  /**
   * @param {import("./api.js").Index} index
   * @param {import("./place.js").Place} place
   * @param {import("./api.js").Range} range The positions within its bounds.
   */
  constructor(index, { bounds, choices }, range) {
    this.index = index;
    this.equal = bounds.equal;
    this.choices = choices;
    this.range = range;
  }

  /** The columns that can be filtered by. A column called rowid would hide the positions. */
  get facets() {
    const { columns } = this.index.info;
    if (columns.some(({ name }) => name.toLowerCase() === "rowid")) {
      return [];
    }
    const open = this.index.openKeys(this.equal.length);
    const first = open.slice(0, MOST_FACETS).flatMap(({ column }) => column ?? []);
    return [...new Set([...first, ...this.choices.keys()])];
  }

  /**
   * The fields of a request for `SELECT outputs FROM the index WHERE this filter` and then `rest`.
   * @param {string} outputs
   * @param {{ rest?: string, restReads?: Value[], choices?: import("./place.js").Choices }} more `restReads` are its parameters.
   */
  query(outputs, { rest = "", restReads = [], choices = this.choices } = {}) {
    const { name, info } = this.index;
    const param = [...restReads];
    const addParameter = (/** @type {string} */ value) => "$" + param.push(value);
    const isAnyOf = (/** @type {string} */ column, /** @type {Value[]} */ values) => {
      const tests = values.map((value) => (value === null ? "IS NULL" : `= ${addParameter(value)}`));
      return `(${tests.map((test) => `${quoted(column)} ${test}`).join(" OR ")})`;
    };
    const conditions = [
      `rowid >= ${this.range.start} AND rowid < ${this.range.end}`,
      ...this.equal.flatMap((value, at) =>
        info.keys[at]?.column ? isAnyOf(info.keys[at].column, [value]) : [],
      ),
      ...[...choices].map(([column, values]) => isAnyOf(column, values)),
    ];
    const sql = `SELECT ${outputs} FROM ${quoted(name)} WHERE ${conditions.join(" AND ")} ${rest}`;
    return { sql, param, id: info.id, by_position: true };
  }

  /**
   * How many of its answers come before each of these positions.
   * @param {bigint[]} positions
   */
  async countsBefore(positions) {
    const counts = positions.map((position, at) => `count(*) FILTER (WHERE rowid < ${position}) AS n${at}`);
    const { rows } = await (await askQuery({ ...this.query(counts.join(", ")), as_text: true })).json();
    return positions.map((_, at) => BigInt(rows[0][`n${at}`]));
  }

  /**
   * The first values of a facet that contain a text, each with the answers that the other facets leave it.
   * @param {string} column
   * @param {string} text
   * @returns {Promise<{ count: string, rows: { value: Value, answers: string }[] }>}
   */
  async values(column, text) {
    const search = text && `AND contains(lower(${quoted(column)}::text), lower($1))`;
    const query = this.query(`${quoted(column)} AS value, count(*) AS answers`, {
      rest: `${search} GROUP BY 1 ORDER BY 1`,
      restReads: text ? [text] : [],
      choices: new Map([...this.choices].filter(([own]) => own !== column)),
    });
    return (await askQuery({ ...query, limit: MOST_VALUES, as_text: true })).json();
  }
}
