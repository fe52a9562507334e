// A menu for each of the first open keys, in which its values are ticked. Each has the count that the other menus leave it.

import { statusOf } from "./api.js";
import { counted, element, grouped, legible, messageOf } from "./dom.js";
import { linkTo } from "./place.js";
import { state } from "./state.js";

/** @typedef {import("./api.js").Value} Value */

export function facets() {
  const bar = element("div", { className: "facets", role: "group", ariaLabel: "Filter" });
  /** @type {Facet[]} */
  let all = [];
  const columns = () => state.view?.filter?.facets ?? [];
  state.follow(
    () => [state.view?.index?.name, JSON.stringify(columns())],
    () => {
      all = columns().map((column) => new Facet(column));
      state.update({ menu: null });
      bar.replaceChildren(...all.map((facet) => facet.element));
    },
  );
  state.follow(
    () => [state.view, state.menu],
    () => all.forEach((facet) => facet.draw()),
  );
  addEventListener("pointerdown", ({ target }) =>
    all.forEach(({ element }) => (element.open &&= element.contains(/** @type {Node} */ (target)))),
  );
  return bar;
}

class Facet {
  #summary = element("summary");
  #search = element("input", {
    type: "search",
    placeholder: "Search",
    ariaLabel: "Search",
    spellcheck: false,
  });
  #list = element("div", { className: "values" });
  #note = element("p", { className: "quiet" });
  /** @type {Map<Value, HTMLLabelElement>} They are reused, so that a live index takes no click or focus away. */
  #items = new Map();
  #any = element("button", { onclick: () => this.#choose([]) }, "Any");

  /** @param {string} column */
  constructor(column) {
    this.column = column;
    const menu = element(
      "div",
      { className: "menu" },
      element("div", {}, this.#search, this.#any),
      this.#list,
      this.#note,
    );
    this.element = element("details", { name: "facet" }, this.#summary, menu);
    this.element.ontoggle = this.#search.oninput = () => {
      if (this.element.open) {
        state.update({ menu: { column, search: this.#search.value } });
      } else if (state.menu?.column === column) {
        state.update({ menu: null });
      }
    };
    this.element.onkeydown = ({ key }) => {
      if (key === "Escape") {
        this.element.open = false;
        this.#summary.focus();
      }
    };
  }

  get #chosen() {
    return state.place.choices.get(this.column) ?? [];
  }

  async draw() {
    const { view, menu } = state;
    const chosen = view?.place.choices.get(this.column) ?? [];
    this.#any.disabled = chosen.length === 0;
    this.#summary.textContent = `${this.column}: ${chosen.map(legible).join(", ") || "any"}`;
    this.#summary.classList.toggle("chosen", chosen.length > 0);
    // Until the new counts are here, the old ones must not pass for them.
    this.#list.ariaBusy = "true";
    if (!view?.filter || menu?.column !== this.column) {
      return;
    }
    const { count, rows, problem } = await view.valuesOf(menu).then(
      (found) => ({ ...found, problem: "" }),
      (error) => ({ count: "0", rows: [], problem: problemOf(error) }),
    );
    if (view !== state.view || menu !== state.menu) {
      return;
    }
    const more = BigInt(count) - BigInt(rows.length);
    const isAll = !more && !problem && !menu.search;
    const unlisted = chosen.filter((value) => !rows.some((row) => row.value === value));
    const items = [
      ...unlisted.map((value) => this.#item(value, isAll ? "0" : "")),
      ...rows.map(({ value, answers }) => this.#item(value, grouped(BigInt(answers)))),
    ];
    if (
      items.length !== this.#list.children.length ||
      items.some((own, at) => own !== this.#list.children[at])
    ) {
      const focused = /** @type {HTMLElement | null} */ (this.#list.querySelector(":focus"));
      this.#list.replaceChildren(...items);
      focused?.focus();
    }
    this.#items.forEach((item, value) => item.parentNode || this.#items.delete(value));
    this.#list.ariaBusy = "false";
    this.#note.textContent =
      problem ||
      (more ? `Search for the other ${counted(more, "value")}.` : items.length ? "" : "There is none.");
  }

  /**
   * @param {Value} value
   * @param {string} answers
   */
  #item(value, answers) {
    const item =
      this.#items.get(value) ??
      element(
        "label",
        { title: legible(value) },
        element("input", { type: "checkbox" }),
        element("span", { className: value === null ? "null" : "" }, legible(value)),
        element("small"),
      );
    const [box, , count] = /** @type {[HTMLInputElement, Element, Element]} */ ([...item.children]);
    box.checked = this.#chosen.includes(value);
    box.onchange = () =>
      this.#choose(box.checked ? [...this.#chosen, value] : this.#chosen.filter((own) => own !== value));
    count.textContent = answers;
    this.#items.set(value, item);
    return item;
  }

  /** @param {Value[]} values */
  #choose(values) {
    const choices = new Map(state.place.choices).set(this.column, values);
    const place = { ...state.place, index: state.view?.place.index ?? null, choices, at: null };
    // The next tick may come before the page has followed the URL.
    state.update({ place });
    location.hash = linkTo(place);
  }
}

/** @param {unknown} error */
function problemOf(error) {
  const isOverBudget = statusOf(error) === 400 && messageOf(error).includes("budget");
  return isOverBudget
    ? "With the keys before it, this has too many values. Narrow those first."
    : messageOf(error);
}
