// Asks the server now and then what has changed. A live index is updated in place; of any other, the state learns the fate.

import { Index, askIndex, list, statusOf } from "./api.js";
import { clamped, messageOf } from "./dom.js";
import { open } from "./navigation.js";
import { state } from "./state.js";
import { View } from "./view.js";

/**
 * @typedef {import("./view.js").Mark} Mark
 * @typedef {(changes: import("./state.js").Changes) => void} Tell It drops news of a view or a mark that the user has left.
 */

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
  /** @type {Tell} */
  const tell = (changes) => {
    if (state.view === view && state.mark === mark && !state.isBusy) {
      state.update(changes);
    }
  };
  try {
    const listings = await list();
    const hasChanged = JSON.stringify(listings) !== JSON.stringify(state.listings);
    state.update(hasChanged ? { listings } : {});
    const mayShowNow = statusOf(state.failure) === 0 || (!view && hasChanged && state.place.sql === null);
    if (mayShowNow && !state.isBusy) {
      await open();
    } else if (view) {
      await (view.index ? lookAtIndex(view, view.index, tell) : lookAtQuery(view, tell));
    }
  } catch (failure) {
    const status = statusOf(failure);
    if (status === 401 || status === 400) {
      tell({ failure });
    } else if (status !== 409) {
      tell({ fate: status === 404 ? "dropped" : "unreachable" });
    }
  } finally {
    isLooking = false;
  }
}

/**
 * @param {View} view
 * @param {Tell} tell
 */
async function lookAtQuery(view, tell) {
  const hasChanged = async (/** @type {[string, string]} */ [name, id]) => {
    // Asking for a version of a live index keeps it.
    await askIndex(name, "count", { id }).catch(() => {});
    return (await (await askIndex(name, "", {})).json()).id !== id;
  };
  const changes = await Promise.all(Object.entries(view.ids).map(hasChanged));
  tell({ fate: changes.includes(true) ? "changed" : null });
}

/**
 * @param {View} view
 * @param {Index} index
 * @param {Tell} tell
 */
async function lookAtIndex(view, index, tell) {
  const last = await Index.open(index.name);
  const lag = last.info.lag_seconds;
  if (last.info.id === index.info.id) {
    return tell({ fate: null, lag });
  }
  if (!index.leadsTo(last)) {
    return tell({ fate: "replaced" });
  }
  const old = state.mark;
  const later = await View.ofIndex(state.failure ? state.place : view.place, last);
  const { mark, message } = old ? await markAgain(old, later, last) : state;
  // All that is on the screen is fetched first, so that it changes at once.
  const first = clamped(topWith(old, mark), 0n, later.source.count - state.visible);
  const counts = Promise.allSettled([later.bins(), state.menu && later.valuesOf(state.menu)]);
  await Promise.all([later.pages.fetch(first, first + state.visible + 1n), counts]);
  // The user may have scrolled meanwhile.
  tell({ view: later, top: topWith(old, mark), mark, message, failure: null, fate: null, lag });
}

/**
 * The top row that leaves a mark where it is on the screen, if it is on it.
 * @param {Mark | null} old
 * @param {Mark | null} moved
 */
function topWith(old, moved) {
  return moved && state.here === old?.row ? state.first + (moved.row - old.row) : state.first;
}

/**
 * Finds an answer in a later version: by its key, or else by all keys of the order.
 * @param {Mark} old
 * @param {View} view
 * @param {Index} index
 */
async function markAgain(old, view, index) {
  const { keys, key_columns } = index.info;
  const columns = key_columns.length ? key_columns : keys.map(({ column }) => column);
  try {
    const values = await old.values;
    const sought = columns.map((column) => values[column ?? ""]);
    if (!sought.every((value) => value !== undefined)) {
      throw new Error("the index has no key");
    }
    const position = key_columns.length
      ? await index.find(sought)
      : nearestIn(await index.range({ equal: sought }), old.position);
    const row = position === null ? null : await view.rowAt(position);
    return position === null || row === null
      ? { mark: null, message: "The marked answer is no longer among these." }
      : { mark: view.mark(row, position), message: state.message };
  } catch (error) {
    return { mark: null, message: `The marked answer could not be followed: ${messageOf(error)}` };
  }
}

/**
 * @param {import("./api.js").Range} equalAnswers
 * @param {bigint} position
 */
function nearestIn({ start, end }, position) {
  return start < end ? clamped(position, start, end - 1n) : null;
}
