// The URL, which follows the state.

import { linkTo, placeOf } from "./place.js";
import { state } from "./state.js";

/** Browsers limit how often a page may change its URL. */
const DELAY_MILLISECONDS = 150;

/** Any other fragment is one that the user has gone to, and that the state has yet to follow. */
let known = location.hash;

/**
 * The place in the URL, and what says whether its row is to be marked in a view. That of a link always is.
 * One that the user has been at is if it was then, and in the same version, for in any other it is another row.
 */
export function readAddress() {
  known = location.hash;
  const entry = history.state;
  const isMarkedIn = (/** @type {import("./view.js").View} */ view) =>
    !entry || entry.markedIn === view.version;
  return { place: placeOf(known), isMarkedIn };
}

/** The link to the row that the user is at. */
export function linkToHere() {
  const { view, here, mark } = state;
  if (!view) {
    return location.hash;
  }
  const at = here === mark?.row ? mark.position : here ? view.pages.position(here) : null;
  return at === undefined ? location.hash : linkTo({ ...view.place, at });
}

/** @param {boolean} isNewEntry Whether Back returns to the address before. */
export function writeAddress(isNewEntry = false) {
  if (state.shown && !state.isBusy && location.hash === known) {
    const link = linkToHere();
    const write = isNewEntry && link !== known ? history.pushState : history.replaceState;
    const markedIn = state.here === state.mark?.row ? state.shown.version : null;
    write.call(history, { markedIn }, "", link);
    known = location.hash;
  }
}

export function keepAddressCurrent() {
  let timer = 0;
  state.follow(
    () => [state.view, state.here, state.mark, state.arrivals, state.isBusy],
    () => {
      clearTimeout(timer);
      timer = setTimeout(writeAddress, DELAY_MILLISECONDS);
    },
  );
  // Back must return to the very row from which a link was followed.
  addEventListener("click", () => writeAddress(), { capture: true });
}
