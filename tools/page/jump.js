// The form that finds a row: by its position, by a percentage, by a value of the first open key, or by the index's own key.

import { NULL } from "./api.js";
import { element, legible } from "./dom.js";
import { jump } from "./navigation.js";
import { state } from "./state.js";

/**
 * @typedef {import("./view.js").View} View
 * @typedef {import("./navigation.js").Found} Found
 * @typedef {{ label: string, fields: string[], find: (view: View, ...texts: string[]) => Promise<Found> }} Way
 */

export function jumpForm() {
  const choice = element("select", { ariaLabel: "Jump by" });
  const fields = element("span");
  const form = element(
    "form",
    { className: "jump" },
    choice,
    fields,
    element("button", { className: "primary" }, "Jump"),
  );
  const inputs = () => [...fields.querySelectorAll("input")];
  const drawFields = () => {
    const [typed, names] = [inputs()[0]?.value ?? "", waysOf(state.view)[choice.value]?.fields ?? []];
    const input = (/** @type {string} */ name, /** @type {number} */ at) =>
      element("input", {
        ariaLabel: names.length > 1 ? name : "Jump to",
        placeholder: name,
        value: at ? "" : typed,
        autocomplete: "off",
        spellcheck: false,
      });
    fields.replaceChildren(...names.map(input));
  };
  choice.onchange = () => {
    state.update({ message: "" });
    drawFields();
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const [way, texts] = [waysOf(state.view)[choice.value], inputs().map(({ value }) => value)];
    await (way && jump((view) => way.find(view, ...texts)));
    if (state.mark) {
      /** @type {HTMLElement | null} */ (document.querySelector(".grid"))?.focus();
    }
  };
  state.follow(
    () => [JSON.stringify(waysOf(state.view)), !state.view?.source.count],
    () => {
      form.hidden = !state.view?.source.count;
      const ways = Object.entries(waysOf(state.view));
      choice.replaceChildren(...ways.map(([value, { label }]) => element("option", { value }, label)));
      fields.replaceChildren();
      drawFields();
    },
  );
  return form;
}

/** @param {View | null} view */
function waysOf(view) {
  /** @type {Record<string, Way>} */
  const ways = {
    position: { label: "Position", fields: ["1000000, or -1"], find: atPosition },
    percent: { label: "Percent", fields: ["99.9"], find: atPercent },
  };
  if (view?.key) {
    ways.value = { label: view.key.name, fields: [view.key.type], find: atValue };
  }
  if (view?.index?.info.key_columns.length) {
    ways.key = { label: "Key", fields: view.index.info.key_columns, find: byKey };
  }
  return ways;
}

/** @type {Way["find"]} */
async function atPosition(view, text = "") {
  const digits = text.replace(/[,_\s]/g, "");
  if (!/^-?\d+$/.test(digits)) {
    throw new Error("A position is a whole number. -1 is the last.");
  }
  const number = BigInt(digits);
  if (-number > view.source.count) {
    throw new Error(`${text.trim()} is before the first answer.`);
  }
  return { position: number < 0n ? await view.positionOf(view.source.count + number) : number };
}

/**
 * Exactly as a quantile is: of n answers, number ⌈q × n⌉ − 1.
 * @type {Way["find"]}
 */
async function atPercent(view, text = "") {
  const [, whole = "", fraction = ""] = /^\s*(\d*)\.?(\d*)\s*%?\s*$/.exec(text) ?? [];
  const hundred = 100n * 10n ** BigInt(fraction.length);
  if (!(whole + fraction) || BigInt(whole + fraction) > hundred) {
    throw new Error("A percentage is a number from 0 to 100.");
  }
  const rank = (view.source.count * BigInt(whole + fraction) + hundred - 1n) / hundred;
  return { position: await view.positionOf(rank ? rank - 1n : 0n) };
}

/**
 * What the user may mean, the likeliest first.
 * @param {string} text
 * @param {string | undefined} type
 */
function meaningsOf(text, type) {
  return text !== "NULL" && text !== NULL ? [text] : type === "text" ? [text, null] : [null];
}

/** @type {Way["find"]} */
async function atValue(view, text = "") {
  const index = /** @type {import("./api.js").Index} */ (view.index);
  const rangeOf = (/** @type {string | null} */ value) =>
    index.range({ equal: [...view.place.bounds.equal, value] });
  // A key that ignores case holds its texts in lower case.
  const sought = /COLLATE NOCASE/i.test(view.key?.name ?? "") ? text.toLowerCase() : text;
  const ranges = await Promise.all(meaningsOf(sought, view.key?.type).map(rangeOf));
  const { start = 0n, end = 0n } = ranges.find(({ start, end }) => start < end) ?? ranges[0] ?? {};
  const [first = 0n, after] = await view.source.countsBefore([start, end]);
  if (first !== after) {
    return { position: await view.positionOf(first) };
  }
  const absence = `No answer has ${view.key?.name} = ${legible(text)}. This is where it would be.`;
  return start < end ? { position: start } : { position: start, absence };
}

/** @type {Way["find"]} */
async function byKey(view, ...texts) {
  const index = /** @type {import("./api.js").Index} */ (view.index);
  const { columns, key_columns } = index.info;
  const typeOf = (/** @type {number} */ at) => columns.find(({ name }) => name === key_columns[at])?.type;
  const position = await index.find(texts.map((text, at) => meaningsOf(text, typeOf(at))[0] ?? null));
  if (position === null) {
    throw new Error("No answer has this key.");
  }
  return { position };
}
