// Which rows are on the screen, and what can be done with the one that the user is at.

import { linkToHere } from "./address.js";
import { counted, element, grouped } from "./dom.js";
import { openRow } from "./row.js";
import { state } from "./state.js";

const CONFIRMATION_MILLISECONDS = 1500;

export function footer() {
  const status = element("span", { className: "status" });
  state.follow(
    () => [state.view, state.first, state.end, state.arrivals],
    () => {
      const { view, first, end } = state;
      if (view?.source.count) {
        const [from, to] = [first, end - 1n].map((row) => view.pages.position(row));
        const positions = from === undefined || to === undefined ? "…" : `${grouped(from)} – ${grouped(to)}`;
        const percent = Number((10_000n * end) / view.source.count) / 100;
        status.textContent = `${positions} · ${percent.toFixed(2)}% of ${counted(view.source.count, "answer")}`;
      }
    },
  );
  const open = element("button", { title: "Enter", onclick: () => openRow(state.here) }, "Open row");
  return element("footer", {}, status, open, copyButton());
}

function copyButton() {
  const button = element("button", { hidden: !navigator.clipboard }, "Copy link");
  button.onclick = async () => {
    await navigator.clipboard.writeText(new URL(linkToHere(), location.href).href);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy link"), CONFIRMATION_MILLISECONDS);
  };
  return button;
}
