// The rows on the screen. Only those exist as elements, which are reused, so that a redraw takes no click or selection away.

import { statusOf } from "./api.js";
import { clamped, element, grouped, legible } from "./dom.js";
import { markRow } from "./navigation.js";
import { openRow } from "./row.js";
import { Scroller } from "./scroller.js";
import { state } from "./state.js";
import { look } from "./watch.js";

/** @typedef {import("./api.js").Column} Column */

export class Grid {
  #headings = element("tr");
  #body = element("tbody");
  /** @type {import("./view.js").View | null} Its rows have failed to come, and are not asked for again until something changes. */
  #failed = null;

  constructor() {
    const table = element("table", {}, element("thead", {}, this.#headings), this.#body);
    const track = element("div", { className: "track" }, element("div", { className: "sheet" }, table));
    this.element = element(
      "div",
      { className: "grid", tabIndex: 0, role: "region", ariaLabel: "Answers" },
      track,
    );
    this.scroller = new Scroller(this.element, track, {
      onMove: (top) => state.update({ top }),
      onResize: (visible) => state.update({ visible }),
    });
    this.#listen();
    state.follow(
      () => [state.view?.place.index, JSON.stringify(state.view?.source.columns)],
      () => this.#drawHeadings(state.view?.source.columns ?? []),
    );
    state.follow(
      () => [state.shown, state.fate],
      () => {
        this.#failed = null;
        this.scroller.measure();
      },
    );
    state.follow(
      () => [state.shown, state.fate, state.first, state.visible, state.mark, state.arrivals, state.isBusy],
      () => this.#draw(),
    );
    state.follow(
      () => [state.isBusy],
      () => {
        if (!state.isBusy && document.activeElement?.matches("body, a")) {
          this.element.focus({ preventScroll: true });
        }
      },
    );
  }

  #listen() {
    const rowOf = (/** @type {Event} */ { target }) =>
      state.first + BigInt(/** @type {Element} */ (target).closest("tr")?.sectionRowIndex ?? 0);
    this.#body.onclick = (event) => markRow(rowOf(event));
    this.#body.ondblclick = (event) => openRow(rowOf(event));
    this.element.onkeydown = (event) => {
      if (event.key === "Enter") {
        event.preventDefault();
        openRow(state.here);
      }
    };
    this.element.onpointerover = ({ target }) => {
      if (target instanceof HTMLTableCellElement) {
        target.title = target.scrollWidth > target.clientWidth ? target.innerText : "";
      }
    };
  }

  /** @param {Column[]} columns */
  #drawHeadings(columns) {
    const heading = (/** @type {Column} */ column) =>
      element(
        "th",
        { className: alignment(column), scope: "col" },
        column.name,
        element("small", {}, column.type),
      );
    this.#headings.replaceChildren(
      element("th", { className: "position", scope: "col" }, "position"),
      ...columns.map(heading),
      element("th", { className: "filler", ariaHidden: "true" }),
    );
    this.#body.replaceChildren();
  }

  #draw() {
    const { shown: view, first } = state;
    const end = view ? clamped(state.end + 1n, first, view.source.count) : first;
    while (this.#body.rows.length > end - first) {
      this.#body.deleteRow(-1);
    }
    if (view) {
      for (let row = first; row < end; row++) {
        fill(this.#body.rows[Number(row - first)] ?? this.#addRow(view.source.columns), view, row);
      }
      this.#widenColumns();
      this.scroller.follow(view.source.count, first);
      this.#fetch(view, first, end);
    }
    this.element.ariaBusy = String(!view || state.isBusy || this.#body.querySelector(".pending") !== null);
  }

  /** @param {Column[]} columns */
  #addRow(columns) {
    const position = element("th", { className: "position", scope: "row" });
    const cells = columns.map((column) => element("td", { className: alignment(column) }));
    return this.#body.appendChild(
      element("tr", {}, position, ...cells, element("td", { className: "filler" })),
    );
  }

  /** Columns only ever widen, so that they stand still while the rows move. */
  #widenColumns() {
    const headings = [...this.#headings.cells].slice(0, -1);
    const widths = headings.map((cell) => cell.offsetWidth);
    headings.forEach((cell, at) => (cell.style.minWidth = `${widths[at]}px`));
  }

  /**
   * @param {import("./view.js").View} view
   * @param {bigint} first
   * @param {bigint} end
   */
  #fetch(view, first, end) {
    const fail = (/** @type {unknown} */ failure) => {
      this.#failed = view;
      const status = statusOf(failure);
      if (status === 404 || status === 409) {
        look();
      } else if (state.view === view) {
        state.update(status === 0 ? { fate: "unreachable" } : { failure });
      }
    };
    for (const request of view === this.#failed ? [] : view.pages.fetchSoon(first, end)) {
      request.then(() => state.update({ arrivals: state.arrivals + 1 }), fail);
    }
  }
}

/** @param {Column} column */
function alignment(column) {
  return /^(integer|float|decimal\(.*\))$/.test(column.type) ? "number" : "";
}

/**
 * @param {HTMLTableRowElement} line
 * @param {import("./view.js").View} view
 * @param {bigint} row
 */
function fill(line, { pages, source }, row) {
  const [position, values] = [pages.position(row), pages.values(row)];
  const write = (/** @type {number} */ at, /** @type {string} */ text) => {
    const cell = /** @type {HTMLElement} */ (line.cells[at]);
    if (cell.textContent !== text) {
      cell.textContent = text;
    }
    return cell;
  };
  write(0, position === undefined ? "" : grouped(position));
  source.columns.forEach(({ name }, at) =>
    write(at + 1, values ? legible(values[name] ?? null) : "").classList.toggle(
      "null",
      values?.[name] === null,
    ),
  );
  line.classList.toggle("pending", !values);
  line.classList.toggle("marked", row === state.mark?.row);
}
