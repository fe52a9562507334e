// The bounds, as links back to each step.

import { element, legible } from "./dom.js";
import { linkTo, linkToStart } from "./place.js";
import { state } from "./state.js";

export function trail() {
  const trail = element("div", { className: "trail", role: "navigation", ariaLabel: "Bounds" });
  state.follow(
    () => [state.view && linkToStart(state.view.place), state.view?.index?.info.order],
    () => trail.replaceChildren(...(state.view?.index ? steps(state.view.index, state.view.place) : [])),
  );
  return trail;
}

/**
 * @param {import("./api.js").Index} index
 * @param {import("./place.js").Place} place
 */
function steps({ name, keys }, { bounds, choices }) {
  const { equal, from, to } = bounds;
  const step = (/** @type {Parameters<typeof linkTo>[0]} */ place, /** @type {string} */ text) =>
    element("a", { href: linkTo({ index: name, ...place }), title: text }, text);
  const fixed = equal.map((value, at) =>
    step({ bounds: { equal: equal.slice(0, at + 1) }, choices }, `${keys[at]?.name} = ${legible(value)}`),
  );
  const [first, last] = [from, to].map((values) => values.map(legible).join(", ") || "…");
  const between = step({ bounds, choices }, `${keys[equal.length]?.name} from ${first} to ${last}`);
  return [step({}, "All answers"), ...fixed, ...(from.length || to.length ? [between] : [])];
}
