// What is said when there are no rows to show, or those on the screen are out of date.

import { hasToken, statusOf, storePath, useToken } from "./api.js";
import { element, messageOf, notice } from "./dom.js";
import { open, renew } from "./navigation.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

const FATES = {
  replaced: ["The index has been replaced. These rows are of the old one.", "Show the new one"],
  dropped: ["The index has been dropped. These rows are of its last version."],
  changed: ["An index has changed since this query was run.", "Run again"],
  unreachable: ["The server does not answer, so these rows may be out of date."],
};

export function banner() {
  const banner = element("div", { className: "banner", role: "alert" });
  state.follow(
    () => [state.shown && state.fate],
    () => {
      const [text, action] = state.shown && state.fate ? FATES[state.fate] : [];
      banner.hidden = !text;
      banner.replaceChildren(text ?? "", action ? renewButton(action) : "");
    },
  );
  return banner;
}

/** It stands in the place of a view. */
export function standIn() {
  const holder = element("div", { className: "stand-in" });
  state.follow(
    () => [state.shown, state.failure, !state.failure && state.isBusy],
    () => {
      holder.hidden = state.shown !== null;
      holder.replaceChildren(state.shown ? "" : state.failure ? failure(state.failure) : nothingYet());
    },
  );
  return holder;
}

/** @param {string} label */
function renewButton(label) {
  return element("button", { className: "primary", onclick: renew }, label);
}

function nothingYet() {
  if (state.isBusy) {
    return notice("loading", "Loading…");
  }
  if (state.place.sql !== null) {
    return notice(
      "empty",
      "Each index is a table",
      "A result scrolls as an index does, however many rows it has.",
    );
  }
  const example = element("pre");
  storePath().then(
    (path) => (example.textContent = `joindex --store ${forShell(path)} build NAME --data FOLDER 'SELECT …'`),
    () => example.remove(),
  );
  return notice("empty", "This store has no indexes yet", "Build one, and it will appear here.", example);
}

/** @param {string} word */
function forShell(word) {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @param {unknown} error */
function failure(error) {
  const { sql, index, bounds, choices } = state.place;
  const isNarrowed = choices.size > 0 || Object.values(bounds).flat().length > 0;
  const status = statusOf(error);
  if (status === 401) {
    return tokenForm();
  }
  if (sql !== null) {
    return notice("error", "The query has no result", element("pre", {}, messageOf(error)));
  }
  if (status === 409) {
    return notice("error", "The index has been replaced", renewButton("Show the new one"));
  }
  const remedy =
    status === 400 && isNarrowed
      ? element("a", { className: "button primary", href: linkTo({ index }) }, "Show all answers")
      : renewButton("Try again");
  return notice("error", "This cannot be shown", messageOf(error), remedy);
}

function tokenForm() {
  const input = element("input", {
    type: "password",
    ariaLabel: "Token",
    required: true,
    pattern: "\\s*[!-~]+\\s*",
  });
  const form = element("form", {}, input, element("button", { className: "primary" }, "Open"));
  form.onsubmit = (event) => {
    event.preventDefault();
    useToken(input.value.trim());
    open();
  };
  queueMicrotask(() => input.focus());
  return hasToken()
    ? notice("error", "That is not this server's token", form)
    : notice("empty", "This server needs its token", form);
}
