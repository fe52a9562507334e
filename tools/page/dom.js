// Elements and numbers. Text only ever becomes text nodes, so no value can turn into markup.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string)[]} children
 * @returns {NoInfer<HTMLElementTagNameMap[Tag]>}
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * What stands in place of content that is loading, absent or failed.
 * @param {"loading" | "empty" | "error"} kind
 * @param {string} title
 * @param {(Node | string)[]} details
 */
export function notice(kind, title, ...details) {
  const role = kind === "error" ? "alert" : "status";
  return element("div", { className: `notice ${kind}`, role }, element("strong", {}, title), ...details);
}

/**
 * A value on one line, with a sign for each character that would not be seen.
 * @param {string | null} value
 */
export function legible(value) {
  /** @type {Record<string, string>} */
  const signs = { "\t": "⇥", "\n": "↵" };
  const pictured = (/** @type {string} */ control) =>
    signs[control] ?? (control < " " ? String.fromCharCode(0x2400 + control.charCodeAt(0)) : "�");
  return (value ?? "NULL")
    .replace(/^ +| +$/g, (spaces) => "␣".repeat(spaces.length))
    .replace(/\p{Cc}/gu, pictured);
}

/** @param {unknown} error */
export function messageOf(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @param {bigint | number} number */
export function grouped(number) {
  return number.toLocaleString("en-US");
}

/**
 * @param {bigint | number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${grouped(number)} ${noun}${Number(number) === 1 ? "" : "s"}`;
}

/** @param {bigint} number */
export function roughly(number) {
  const notation = number < 10n ** 15n ? "compact" : "scientific";
  return number.toLocaleString("en-US", { notation, maximumFractionDigits: 1 });
}

/** @param {number} bytes */
export function size(bytes) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  const amount = bytes / 1000 ** power;
  return `${amount < 1000 ? amount.toFixed(power ? 1 : 0) : amount.toExponential(1)} ${units[power]}`;
}

/**
 * @param {bigint} number
 * @param {bigint} least
 * @param {bigint} most
 */
export function clamped(number, least, most) {
  return number > most && most >= least ? most : number < least || most < least ? least : number;
}
