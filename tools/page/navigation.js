// What the user can do to the state: open a place, jump to a row, and mark one.

import { readAddress, writeAddress } from "./address.js";
import { Index, list, statusOf } from "./api.js";
import { clamped, grouped, messageOf } from "./dom.js";
import { linkTo, linkToStart, placeOf } from "./place.js";
import { state } from "./state.js";
import { View } from "./view.js";

/** @typedef {{ position: bigint, absence?: string }} Found With an `absence`, it is only where the answer would be. */

/**
 * Shows the place in the URL. An index stays in the version that is shown.
 * @param {boolean} renews Whether to take the last version instead.
 */
export function open(renews = false) {
  const { place, marks } = readAddress();
  const isSame = state.view && place.sql === state.view.place.sql && place.index === state.view.place.index;
  const old = isSame ? state.view : null;
  state.update({ place });
  return state.step(async (signal) => {
    try {
      state.update({ listings: await list() });
      const view = await viewOf(place, old, renews, signal);
      const at = view === old ? place.at : (view?.place.at ?? null);
      const fresh = old && !renews ? {} : { fate: null, lag: view?.index?.info.lag_seconds ?? null };
      return { view, failure: null, ...fresh, ...(view && (await spotIn(view, at, marks))) };
    } catch (failure) {
      return { view: old, failure };
    }
  });
}

/**
 * @param {import("./place.js").Place} place
 * @param {View | null} old What is shown of the same index or query.
 * @param {boolean} renews
 * @param {AbortSignal} signal
 */
async function viewOf(place, old, renews, signal) {
  if (old && !renews && linkToStart(place) === linkToStart(old.place)) {
    return old;
  }
  if (place.sql !== null) {
    return place.sql.trim() ? View.ofQuery(place, signal) : null;
  }
  const name = place.index ?? state.listings[0]?.name;
  if (name === undefined) {
    return null;
  }
  if (!old?.index) {
    return View.ofIndex(place, await Index.open(name));
  }
  if (!renews) {
    return View.ofIndex(place, old.index);
  }
  // A position means nothing in another version, and bounds mean nothing in another order.
  const index = await Index.open(name);
  const kept = index.isOrderedAs(old.index) ? place : placeOf(linkTo({ index: name }));
  return View.ofIndex(index.info.id === old.index.info.id ? place : { ...kept, at: null }, index);
}

/**
 * @param {View} view
 * @param {bigint | null} at A position, or a row from the end.
 * @param {boolean} marks
 */
async function spotIn(view, at, marks) {
  const fromEnd = view.source.count + (at ?? 0n);
  const row = at === null ? null : at >= 0n ? await view.rowAt(at) : fromEnd >= 0n ? fromEnd : null;
  if (row === null) {
    const message = at === null ? "" : `There is no position ${grouped(at)} among these answers.`;
    return { top: 0n, mark: null, message };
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
  return {
    view: whole,
    place: whole.place,
    top: position,
    mark: whole.mark(position, position),
    message: "",
  };
}

/**
 * Marks a row, and scrolls just so far that it is on the screen.
 * @param {bigint} row
 */
export function markRow(row) {
  const { view } = state;
  if (!view || state.isBusy || row < 0n || row >= view.source.count) {
    return Promise.resolve(false);
  }
  return state.step(async () => ({
    mark: view.mark(row, await view.positionOf(row)),
    top: clamped(state.first, row - state.visible + 1n, row),
    message: "",
  }));
}
