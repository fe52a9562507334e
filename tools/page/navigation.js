// What the user can do to the state: open a place, jump to a row, and mark one.

import { readAddress, writeAddress } from "./address.js";
import { Index, list, statusOf } from "./api.js";
import { clamped, grouped, messageOf } from "./dom.js";
import { linkToStart, placeOf } from "./place.js";
import { state } from "./state.js";
import { View } from "./view.js";

/** @typedef {import("./place.js").Place} Place */
/** @typedef {{ position: bigint, absence?: string }} Found With an `absence`, it is only where the answer would be. */

/** Shows the place in the URL. An index stays in the version that is shown. */
export function open() {
  return show(async (place, old, signal) => {
    if (old && linkToStart(place) === linkToStart(old.place)) {
      return { view: old, at: place.at };
    }
    return old?.index
      ? { view: await View.ofIndex(place, old.index), at: place.at }
      : lastVersion(place, signal);
  });
}

/** Shows the place in the URL, in the last version. */
export function renew() {
  return show(async (place, old, signal) => {
    if (!old?.index) {
      return lastVersion(place, signal);
    }
    // Bounds mean nothing in another order, and a position means nothing in another version.
    const index = await Index.open(old.index.name);
    const view = await View.ofIndex(index.isOrderedAs(old.index) ? place : placeOf(""), index);
    return { view, at: index.info.id === old.index.info.id ? place.at : null };
  });
}

/**
 * @param {Place} place
 * @param {AbortSignal} signal
 */
async function lastVersion(place, signal) {
  if (place.sql !== null) {
    return { view: place.sql.trim() ? await View.ofQuery(place, signal) : null, at: place.at };
  }
  const name = place.index ?? state.listings[0]?.name;
  return {
    view: name === undefined ? null : await View.ofIndex(place, await Index.open(name)),
    at: place.at,
  };
}

/**
 * `load` is also given what is shown of the same index or query.
 * @param {(place: Place, old: View | null, signal: AbortSignal) => Promise<{ view: View | null, at: bigint | null }>} load
 */
function show(load) {
  const { place, isMarkedIn } = readAddress();
  const isSame = place.sql === state.view?.place.sql && place.index === state.view.place.index;
  const old = isSame ? state.view : null;
  state.update({ place });
  return state.step(async (signal) => {
    try {
      state.update({ listings: await list() });
      const { view, at } = await load(place, old, signal);
      if (!view) {
        return { view, failure: null };
      }
      const spot = await spotIn(view, at, isMarkedIn(view));
      if (view.version === old?.version) {
        return { ...spot, view, failure: null };
      }
      return { ...spot, view, failure: null, fate: null, lag: view.index?.info.lag_seconds ?? null };
    } catch (failure) {
      return { view: old, failure };
    }
  });
}

/**
 * @param {View} view
 * @param {bigint | null} at A position, or a row from the end.
 * @param {boolean} marks
 */
async function spotIn(view, at, marks) {
  if (at === null) {
    return { top: 0n, mark: null, message: "" };
  }
  const row = at < 0n ? view.source.count + at : await view.rowAt(at);
  if (row === null || row < 0n) {
    return { top: 0n, mark: null, message: `There is no position ${grouped(at)} among these answers.` };
  }
  return { top: row, mark: marks ? view.mark(row, await view.positionOf(row)) : null, message: "" };
}

/**
 * Marks what `find` finds, among all answers if need be, or says why there is nothing.
 * @param {(view: View) => Promise<Found>} find
 */
export async function jump(find) {
  const { view } = state;
  if (!view) {
    return;
  }
  writeAddress();
  const isDone = await state.step(async () => {
    try {
      return await spotOfFound(view, await find(view));
    } catch (error) {
      return [401, 404, 409].includes(statusOf(error) ?? 0)
        ? { failure: error }
        : { mark: null, message: messageOf(error) };
    }
  });
  if (isDone) {
    writeAddress(true);
  }
}

/**
 * @param {View} view
 * @param {Found} found
 */
async function spotOfFound(view, { position, absence }) {
  if (absence) {
    const [top = 0n] = await view.source.countsBefore([position]);
    return { top, mark: null, message: absence };
  }
  const row = await view.rowAt(position);
  if (row !== null) {
    return { top: row, mark: view.mark(row, position), message: "" };
  }
  const count = view.index ? BigInt(view.index.info.count) : view.source.count;
  if (!view.index || position >= count) {
    throw new Error(`There is no position ${grouped(position)}: the last is ${grouped(count - 1n)}.`);
  }
  const whole = await View.ofIndex(placeOf(""), view.index);
  const message = view.place.choices.size
    ? "That answer is outside the filter, so all are shown. Back returns to it."
    : "";
  return { view: whole, place: whole.place, top: position, mark: whole.mark(position, position), message };
}

/**
 * Marks a row, and scrolls just so far that it is on the screen. Returns whether it could.
 * @param {bigint} row
 */
export async function markRow(row) {
  const { view } = state;
  if (!view || row < 0n || row >= view.source.count) {
    return false;
  }
  const position = await view.positionOf(row).catch(messageOf);
  if (view !== state.view || state.isBusy) {
    return false;
  }
  if (typeof position === "string") {
    state.update({ message: position });
    return false;
  }
  const top = clamped(state.first, row - state.visible + 1n, row);
  state.update({ mark: view.mark(row, position), top, message: "" });
  return true;
}
