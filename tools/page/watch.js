// Asks the server now and then what has changed. A live index is updated in place; of any other, the state learns the fate.

import { Index, askIndex, list, statusOf } from "./api.js";
import { clamped } from "./dom.js";
import { open } from "./navigation.js";
import { state } from "./state.js";
import { View } from "./view.js";

const PAUSE_MILLISECONDS = 1000;

let isLooking = false;

export function watch() {
  setInterval(look, PAUSE_MILLISECONDS);
  addEventListener("focus", look);
  document.addEventListener("visibilitychange", look);
}

export async function look() {
  if (isLooking || document.hidden || state.isBusy || statusOf(state.failure) === 401) {
    return;
  }
  isLooking = true;
  const { view, mark } = state;
  const isCurrent = () => state.view === view && state.mark === mark && !state.isBusy;
  try {
    const listings = await list();
    const hasChanged = JSON.stringify(listings) !== JSON.stringify(state.listings);
    state.update(hasChanged ? { listings } : {});
    if (statusOf(state.failure) === 0 || (!view && hasChanged && state.place.sql === null)) {
      await (isCurrent() && open());
    } else if (view) {
      const changes = await (view.index ? newsOfIndex(view, view.index) : newsOfQuery(view));
      state.update(isCurrent() ? changes() : {});
    }
  } catch (error) {
    const status = statusOf(error);
    if (isCurrent() && status !== 409) {
      const fate = status === 404 ? "dropped" : "unreachable";
      state.update(status === 404 || status === 0 ? { fate } : { failure: error });
    }
  } finally {
    isLooking = false;
  }
}

/** @typedef {Promise<() => import("./state.js").Changes>} News The changes are worked out when they are made, as the user may scroll meanwhile. */

/**
 * @param {View} view
 * @returns {News}
 */
async function newsOfQuery(view) {
  const hasChanged = async (/** @type {[string, string]} */ [name, id]) => {
    // Asking for a version of a live index keeps it.
    await askIndex(name, "count", { id }).catch(() => {});
    return (await (await askIndex(name, "", {})).json()).id !== id;
  };
  const changes = await Promise.all(Object.entries(view.ids).map(hasChanged));
  return () => ({ fate: changes.includes(true) ? "changed" : null });
}

/**
 * @param {View} view
 * @param {Index} index
 * @returns {News}
 */
async function newsOfIndex(view, index) {
  const last = await Index.open(index.name);
  const current = { fate: null, lag: last.info.lag_seconds };
  if (last.info.id === index.info.id) {
    return () => current;
  }
  if (!index.leadsTo(last)) {
    return () => ({ fate: "replaced" });
  }
  const old = state.mark;
  const later = await View.ofIndex(state.failure ? state.place : view.place, last);
  const mark = old && (await markAgain(old, later, last));
  const top = () => (mark && state.here === old?.row ? mark.row - (old.row - state.first) : state.first);
  // All that is on the screen is fetched first, so that it changes at once.
  const first = clamped(top(), 0n, later.source.count - state.visible);
  await Promise.all([later.pages.fetch(first, first + state.visible + 1n), later.bins().catch(() => {})]);
  const lost = old && !mark ? { message: "The marked answer is no longer among these." } : {};
  return () => ({ ...current, view: later, failure: null, mark, top: top(), ...lost });
}

/**
 * Finds an answer in a later version: by its key, or else by all keys of the order.
 * @param {import("./view.js").Mark} old
 * @param {View} view
 * @param {Index} index
 */
async function markAgain(old, view, index) {
  const values = await old.values.catch(() => null);
  const { keys, key_columns } = index.info;
  const columns = key_columns.length ? key_columns : keys.map(({ column }) => column);
  if (!values || columns.includes(null)) {
    return null;
  }
  const sought = columns.map((column) => values[column ?? ""] ?? null);
  const ofEqualAnswers = (/** @type {import("./api.js").Range} */ { start, end }) =>
    start < end ? clamped(old.position, start, end - 1n) : null;
  const position = key_columns.length
    ? await index.find(sought)
    : ofEqualAnswers(await index.range({ equal: sought }));
  const row = position === null ? null : await view.rowAt(position);
  return position === null || row === null ? null : view.mark(row, position);
}
