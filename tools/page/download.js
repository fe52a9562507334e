// The form that saves the grid's columns as a file: from the row that the user is at, or of a sample.

import { element, messageOf, size } from "./dom.js";
import { state } from "./state.js";

const MOST_ROWS = 100_000;

export function downloadForm() {
  const rows = element("input", {
    type: "number",
    min: "1",
    max: String(MOST_ROWS),
    value: "1000",
    required: true,
  });
  const format = element(
    "select",
    {},
    element("option", { value: "csv" }, "CSV"),
    element("option", { value: "arrow" }, "Arrow"),
  );
  const [fromHere, sample] = [element("button", {}, "From here"), element("button", {}, "Random sample")];
  const cancel = element("button", { type: "button", hidden: true }, "Cancel");
  const progress = element("p", { role: "status" });
  const form = element(
    "form",
    { className: "download" },
    element("h2", {}, "Download"),
    element("label", {}, "Rows", rows),
    element("label", {}, "Format", format),
    fromHere,
    sample,
    progress,
    cancel,
  );
  const report = (/** @type {string} */ text, className = "quiet") =>
    Object.assign(progress, { textContent: text, className });
  const setBusy = (/** @type {boolean} */ isBusy) => {
    fromHere.disabled = sample.disabled = isBusy;
    cancel.hidden = !isBusy;
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    const control = new AbortController();
    cancel.onclick = () => control.abort();
    setBusy(true);
    report("Asking…");
    try {
      const wanted = {
        rows: BigInt(rows.valueAsNumber),
        format: format.value,
        isSample: event.submitter === sample,
      };
      const { response, name } = await ask(wanted, control.signal);
      const blob = await received(response, (bytes) => report(`${size(bytes)} so far…`));
      const href = URL.createObjectURL(blob);
      element("a", { href, download: name }).click();
      URL.revokeObjectURL(href);
      report(`Saved ${size(blob.size)}.`);
    } catch (error) {
      report(control.signal.aborted ? "" : messageOf(error), "problem");
    }
    setBusy(false);
  };
  state.follow(
    () => [state.view],
    () => {
      form.hidden = !state.view?.source.count;
      sample.hidden = !state.view?.source.sample;
    },
  );
  return form;
}

/**
 * @param {{ rows: bigint, format: string, isSample: boolean }} wanted
 * @param {AbortSignal} signal
 */
async function ask({ rows, format, isSample }, signal) {
  const { here } = state;
  const view = /** @type {import("./view.js").View} */ (state.view);
  const output = { format, escape_formulas: true };
  const named = (/** @type {string} */ what) => `${view.index?.name ?? "query"}-${what}.${format}`;
  if (isSample && view.source.sample) {
    const [seed = 0] = crypto.getRandomValues(new Uint32Array(1));
    return {
      name: named(`sample-${seed}`),
      response: await view.source.sample(rows, { ...output, seed }, signal),
    };
  }
  const name = named(`from-${await view.positionOf(here)}`);
  return { name, response: await view.source.rows(here, rows, output, signal) };
}

/**
 * @param {Response} response
 * @param {(bytes: number) => void} onProgress
 */
async function received(response, onProgress) {
  const reader = /** @type {ReadableStream<Uint8Array<ArrayBuffer>>} */ (response.body).getReader();
  const pieces = [];
  let bytes = 0;
  for (let next = await reader.read(); !next.done; next = await reader.read()) {
    pieces.push(next.value);
    onProgress((bytes += next.value.length));
  }
  return new Blob(pieces, { type: response.headers.get("content-type") ?? "" });
}
