// What an index is made of: its query, and its tree of layers with their sizes.

import { counted, element, messageOf, notice, size } from "./dom.js";
import { quoted } from "./filter.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

/**
 * @typedef {{ parent: number | null, variables: string[], key: string[], rows: number, buckets: number,
 *   bytes: Record<string, number>, shard?: number, part?: { number: number, negative: boolean, count: string } }} Layer
 */

export function details() {
  const holder = element("div");
  state.follow(
    // The commits of a live index leave its file as it is.
    () => [state.view?.index?.info.file ?? state.view],
    () => {
      const { view } = state;
      holder.replaceChildren(...(view?.index ? ofIndex(view.index) : ofQuery(Object.keys(view?.ids ?? {}))));
    },
  );
  return holder;
}

/** @param {string[]} names */
function ofQuery(names) {
  const item = (/** @type {string} */ index) =>
    element("li", {}, element("a", { href: linkTo({ index }) }, index));
  return names.length ? [element("h2", {}, "It reads"), element("ul", {}, ...names.map(item))] : [];
}

/** @param {import("./api.js").Index} index */
function ofIndex(index) {
  const layers = element("div", {}, notice("loading", "Reading the layers…"));
  index.json("inspect").then(
    (inspection) => layers.replaceChildren(...drawn(inspection.layers, index.info.shards)),
    (error) => layers.replaceChildren(notice("error", messageOf(error))),
  );
  return [
    element("h2", {}, "Query"),
    element("pre", {}, index.info.query.trim()),
    element("a", { href: linkTo({ sql: `SELECT * FROM ${quoted(index.name)}` }) }, "Ask it in SQL"),
    element("h2", {}, "Full order"),
    element("pre", {}, index.info.order.replace(/^ORDER BY /, "") || "none"),
    element("h2", {}, "Layers"),
    layers,
  ];
}

/** @param {Layer} layer */
function bytesOf(layer) {
  return Object.values(layer.bytes).reduce((sum, bytes) => sum + bytes, 0);
}

/**
 * Shards are alike, so the first stands for all.
 * @param {Layer[]} all
 * @param {number} shards
 */
function drawn(all, shards) {
  const layers = all.filter((layer) => !layer.shard);
  const largest = Math.max(...layers.map(bytesOf), 1);

  /**
   * @param {number | null} parent
   * @returns {HTMLElement[]}
   */
  const under = (parent) => {
    const items = layers.flatMap((layer, at) =>
      layer.parent === parent ? [element("li", {}, card(layer, largest), ...under(at))] : [],
    );
    return items.length ? [element("ul", { className: "layers" }, ...items)] : [];
  };
  const note =
    shards > 1 ? [element("p", { className: "quiet" }, `The first of ${counted(shards, "shard")}.`)] : [];
  return layers.length ? [...note, ...under(null)] : [element("p", { className: "quiet" }, "It has none.")];
}

/**
 * @param {Layer} layer
 * @param {number} largest
 */
function card(layer, largest) {
  const fill = element("span");
  fill.style.width = `${(100 * bytesOf(layer)) / largest}%`;
  const { part } = layer;
  const role =
    part && layer.parent === null
      ? `Part ${part.number} ${part.negative ? "takes away" : "adds"} ${counted(BigInt(part.count), "answer")}`
      : "";
  const buckets = layer.key.length
    ? `, by ${layer.key.join(", ")}`
    : layer.buckets > 1
      ? ` in ${counted(layer.buckets, "bucket")}`
      : "";
  return element(
    "div",
    { className: "layer" },
    element("strong", {}, layer.variables.join(", ")),
    element("span", { className: "quiet" }, size(bytesOf(layer))),
    element("div", { className: "meter" }, fill),
    element("small", { className: "quiet" }, `${counted(layer.rows, "row")}${buckets}`),
    role && element("small", { className: "part" }, role),
  );
}
