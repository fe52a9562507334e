// The marked row, opened so that all of each value can be read.

import { element, grouped, messageOf, notice } from "./dom.js";
import { markRow } from "./navigation.js";
import { state } from "./state.js";

/** @param {bigint} row */
export async function openRow(row) {
  if (row === state.mark?.row || (await markRow(row))) {
    state.update({ isRowOpen: true });
  }
}

export function rowDialog() {
  const title = element("h2", { id: "row-title" });
  const body = element("div", { className: "fields", tabIndex: 0, autofocus: true });
  const move = (/** @type {bigint} */ step) => state.mark && markRow(state.mark.row + step);
  const buttons = [
    element("button", { title: "←", onclick: () => move(-1n) }, "Previous"),
    element("button", { title: "→", onclick: () => move(1n) }, "Next"),
    element("button", { onclick: () => dialog.close() }, "Close"),
  ];
  /** @type {HTMLDialogElement} */
  const dialog = element("dialog", {}, element("header", {}, title, ...buttons), body);
  dialog.setAttribute("aria-labelledby", title.id);
  dialog.onclose = () => state.update({ isRowOpen: dialog.open });
  dialog.onkeydown = ({ key }) => {
    if (key === "ArrowLeft" || key === "ArrowRight") {
      move(key === "ArrowLeft" ? -1n : 1n);
    }
  };
  let shownValues = "";
  state.follow(
    () => [state.isRowOpen, state.mark, state.shown],
    async () => {
      const { mark, shown } = state;
      if (!state.isRowOpen || !mark || !shown) {
        return dialog.close();
      }
      const values = await mark.values.catch(messageOf);
      if (state.mark !== mark || !state.isRowOpen) {
        return;
      }
      title.textContent = `Position ${grouped(mark.position)}`;
      // What has not changed stays selected while a live index is updated.
      if (JSON.stringify(values) !== shownValues) {
        shownValues = JSON.stringify(values);
        body.replaceChildren(
          typeof values === "string" ? notice("error", values) : fields(shown.source.columns, values),
        );
      }
      dialog.showModal();
    },
  );
  return dialog;
}

/**
 * @param {import("./api.js").Column[]} columns
 * @param {import("./api.js").Values} values
 */
function fields(columns, values) {
  const field = (/** @type {import("./api.js").Column} */ { name, type }) => [
    element("dt", {}, name, element("small", {}, type)),
    element("dd", {}, whole(values[name] ?? null)),
  ];
  return element("dl", {}, ...columns.flatMap(field));
}

/**
 * The style shows spaces and tabs, so the text is copied as it is.
 * @param {import("./api.js").Value} value
 */
function whole(value) {
  const span = element("span", { className: value === null ? "null" : "value" });
  for (const part of (value ?? "NULL").split(/(\t)/)) {
    span.append(part === "\t" ? element("span", { className: "tab" }, part) : part);
  }
  return span;
}
