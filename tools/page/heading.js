// The top of the page: an index's name and figures, or the box for SQL.

import { element, grouped, size } from "./dom.js";
import { quoted } from "./filter.js";
import { renew } from "./navigation.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

export function heading() {
  const [title, facts, box] = [element("h1"), element("dl"), sqlBox()];
  const header = element("header", {}, title, facts, box);
  state.follow(
    () => [state.shown, state.place, state.lag],
    () => {
      const view = state.shown;
      const isSql = (view ?? state).place.sql !== null;
      const name = isSql ? "SQL" : view?.index?.name;
      header.hidden = name === undefined;
      box.hidden = !isSql;
      title.textContent = name ?? "";
      document.title = name === undefined ? "joindex" : `${name} · joindex`;
      const fact = (/** @type {string[]} */ [value = "", label = ""]) =>
        element("div", {}, element("dt", {}, label), element("dd", {}, value));
      facts.replaceChildren(...(view ? factsOf(view) : []).map(fact));
    },
  );
  return header;
}

/** @param {import("./view.js").View} view */
function factsOf({ index, source }) {
  if (!index) {
    return [[grouped(source.count), "answers"]];
  }
  const { live, count, bytes, materialized_bytes } = index.info;
  const behind =
    state.lag === null ? "updates in place" : `at most ${duration(state.lag)} behind its database`;
  return [
    ...(live ? [["Live", behind]] : []),
    [grouped(BigInt(count)), "answers"],
    [size(bytes), "on disk"],
    [size(Number(materialized_bytes)), "if materialized"],
  ];
}

/** @param {number} seconds Rounded up, since it is a bound. */
function duration(seconds) {
  if (seconds < 100) {
    return `${(Math.ceil(10 * seconds) / 10).toFixed(1)} s`;
  }
  return seconds < 6000 ? `${Math.ceil(seconds / 60)} min` : `${grouped(Math.ceil(seconds / 3600))} h`;
}

function sqlBox() {
  const text = element("textarea", { ariaLabel: "SQL", rows: 3, required: true, spellcheck: false });
  const button = element("button", { className: "primary", title: "Ctrl+Enter" });
  const form = element("form", { className: "sql" }, text, button);
  text.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
      form.requestSubmit();
    }
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    if (text.value === state.place.sql) {
      renew();
    } else {
      location.hash = linkTo({ sql: text.value });
    }
  };
  state.follow(
    () => [state.place.sql],
    () => (text.value = state.place.sql ?? ""),
  );
  state.follow(
    () => [state.isBusy, state.listings],
    () => {
      button.textContent = state.isBusy ? "Running…" : "Run";
      text.placeholder = `SELECT * FROM ${quoted(state.listings[0]?.name ?? "name")}`;
    },
  );
  return form;
}
