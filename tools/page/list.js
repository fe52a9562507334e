// The indexes of the store. That which is shown has the count of the version that is shown.

import { element, roughly } from "./dom.js";
import { renew } from "./navigation.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

/** @param {HTMLElement} nav */
export function followList(nav) {
  const sql = element("a", { href: linkTo({ sql: "" }) }, element("span", {}, "SQL"));
  const indexes = element("ul");
  nav.append(element("ul", {}, element("li", {}, sql)), element("h2", {}, "Indexes"), indexes);
  state.follow(
    () => [state.place.sql === null, JSON.stringify(entries())],
    () => {
      sql.ariaCurrent = state.place.sql === null ? null : "page";
      indexes.replaceChildren(...entries().map(item));
    },
  );
}

function entries() {
  const { listings, place, view, fate } = state;
  const current = place.sql === null ? (place.index ?? view?.index?.name ?? listings[0]?.name) : null;
  return listings.map(({ name, count }) => {
    const shown = view?.index?.name === name ? view.index : null;
    const isReplaced = shown !== null && fate === "replaced";
    const size = isReplaced ? "replaced" : roughly(BigInt(shown?.info.count ?? count));
    return { name, size, isReplaced, isCurrent: name === current };
  });
}

/** @param {ReturnType<typeof entries>[number]} entry */
function item({ name, size, isReplaced, isCurrent }) {
  const link = element(
    "a",
    { href: linkTo({ index: name }), title: name, ariaCurrent: isCurrent ? "page" : null },
    element("span", {}, name),
    element("small", {}, size),
  );
  if (isReplaced) {
    link.onclick = (event) => {
      event.preventDefault();
      renew();
    };
  }
  return element("li", {}, link);
}
