// Where the user is, as the fragment of the URL, so that it can be shared.

import { NULL, spelled } from "./api.js";

/**
 * @typedef {Map<string, import("./api.js").Value[]>} Choices For some columns, the values that the filter lets pass.
 * @typedef {{ index: string | null, sql: string | null, bounds: import("./api.js").Bounds, choices: Choices,
 *   at: bigint | null }} Place
 */

const CHOICE_PREFIX = "is.";

/**
 * @param {string} fragment
 * @returns {Place}
 */
export function placeOf(fragment) {
  const parts = new URLSearchParams(fragment.slice(1));
  const word = parts.get("null_as") ?? NULL;
  const values = (/** @type {string} */ name) => parts.getAll(name).map((own) => (own === word ? null : own));
  const chosen = [...parts.keys()].filter((name) => name.startsWith(CHOICE_PREFIX));
  const at = parts.get("at") ?? "";
  return {
    index: parts.get("index"),
    sql: parts.get("sql"),
    bounds: { equal: values("equal"), from: values("from"), to: values("to") },
    choices: new Map(chosen.map((name) => [name.slice(CHOICE_PREFIX.length), values(name)])),
    at: /^-?\d+$/.test(at) ? BigInt(at) : null,
  };
}

/** @param {Partial<Omit<Place, "bounds"> & { bounds: Partial<import("./api.js").Bounds> }>} place */
export function linkTo({ index = null, sql = null, bounds = {}, choices = new Map(), at = null }) {
  const chosen = [...choices].map(([column, values]) => [CHOICE_PREFIX + column, values]);
  const what = sql === null ? { index: index ?? [], ...bounds, ...Object.fromEntries(chosen) } : { sql };
  return `#${spelled({ ...what, at: at ?? [] })}`;
}

/**
 * The link to the same answers, from their start.
 * @param {Place} place
 */
export function linkToStart(place) {
  return linkTo({ ...place, at: null });
}
