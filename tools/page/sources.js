// Where the grid's rows come from: a range of an index, its filtered answers, or the result of a query.
//
// Rows are numbered from 0. A row's position is that in its index, or in the result.

import { askQuery } from "./api.js";
import { clamped } from "./dom.js";
import { quoted } from "./filter.js";

/**
 * @typedef {import("./api.js").Parameters} Parameters
 * @typedef {object} Source
 * @property {bigint} count
 * @property {import("./api.js").Column[]} columns
 * @property {bigint | null} start The position of row 0, if the others follow it with no gap. Else each has its `rowid`.
 * @property {(first: bigint, limit: bigint, output: Parameters, signal?: AbortSignal) => Promise<Response>} rows
 * @property {((size: bigint, output: Parameters, signal: AbortSignal) => Promise<Response>) | null} sample
 * @property {(positions: bigint[]) => Promise<bigint[]>} countsBefore How many rows come before each.
 */

/**
 * @param {import("./api.js").Range} range
 * @returns {Pick<Source, "count" | "start" | "countsBefore">}
 */
function consecutive({ start, end }) {
  return {
    count: end - start,
    start,
    countsBefore: async (positions) => positions.map((position) => clamped(position, start, end) - start),
  };
}

/**
 * @param {import("./api.js").Index} index
 * @param {import("./api.js").Bounds} bounds
 * @param {import("./api.js").Range} range
 * @returns {Source}
 */
export function boundedSource(index, bounds, range) {
  return {
    ...consecutive(range),
    columns: index.columns,
    rows: (start, limit, output, signal) =>
      index.request("rows", { ...bounds, ...output, start, limit, with_key: true }, signal),
    sample: (n, output, signal) =>
      index.request("sample", { ...bounds, ...output, n, with_key: true }, signal),
  };
}

/**
 * @param {import("./filter.js").Filter} filter
 * @returns {Promise<Source>}
 */
export async function filteredSource(filter) {
  const { columns } = filter.index;
  const outputs = columns.map(({ name }) => quoted(name)).join(", ");
  const [count = 0n] = await filter.countsBefore([filter.range.end]);
  return {
    count,
    start: null,
    columns,
    countsBefore: (positions) => filter.countsBefore(positions),
    rows: (start, limit, output, signal) => {
      const query = filter.query(output.format ? outputs : `${outputs}, rowid`);
      return askQuery({ ...query, ...output, start, limit }, signal);
    },
    sample: (limit, output, signal) => {
      const query = filter.query(outputs);
      return askQuery(
        { ...query, sql: `FROM (${query.sql}) USING SAMPLE ${limit} ROWS`, ...output, limit },
        signal,
      );
    },
  };
}

/**
 * @param {string} sql
 * @param {AbortSignal} signal
 * @returns {Promise<Source & { ids: Record<string, string> }>} With the version of each index that it has read.
 */
export async function querySource(sql, signal) {
  const { count, columns, indexes } = await (await askQuery({ sql, limit: 0 }, signal)).json();
  const id = Object.values(indexes);
  return {
    ...consecutive({ start: 0n, end: BigInt(count) }),
    ids: indexes,
    columns,
    rows: (start, limit, output, signal) => askQuery({ sql, id, ...output, start, limit }, signal),
    sample: null,
  };
}
