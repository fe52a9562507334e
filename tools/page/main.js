// Puts the page together, and shows the parts that the state calls for.

import { keepAddressCurrent } from "./address.js";
import { details } from "./details.js";
import { element, notice } from "./dom.js";
import { downloadForm } from "./download.js";
import { facets } from "./facets.js";
import { footer } from "./footer.js";
import { Grid } from "./grid.js";
import { heading } from "./heading.js";
import { Histogram } from "./histogram.js";
import { jumpForm } from "./jump.js";
import { followList } from "./list.js";
import { open } from "./navigation.js";
import { banner, standIn } from "./notices.js";
import { rowDialog } from "./row.js";
import { state } from "./state.js";
import { trail } from "./trail.js";
import { watch } from "./watch.js";

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const work = element("div", { className: "work" });
const aside = element("aside");
const message = element("p", { className: "message", role: "status" });
const none = element("div", { className: "none" });
const ofRows = element("div", { className: "rows" });

// This comes first, so that each part can measure itself when it draws.
state.follow(
  () => [state.shown, state.isBusy, state.message],
  () => {
    const view = state.shown;
    main.classList.toggle("busy", state.isBusy);
    work.hidden = aside.hidden = !view;
    ofRows.hidden = !view?.source.count;
    none.hidden = !ofRows.hidden;
    const isNarrowed = view?.index && view.index.info.count !== "0";
    const why = isNarrowed ? "None lies within these bounds and this filter." : "The query has none.";
    none.replaceChildren(view && !view.source.count ? notice("empty", "No answers", why) : "");
    message.textContent = state.message;
  },
);

const toolbar = element("div", { className: "toolbar" }, trail(), jumpForm(), facets());
ofRows.append(new Grid().element, footer());
work.append(new Histogram().element, toolbar, message, ofRows, none);
aside.append(details(), downloadForm());
main.replaceChildren(banner(), heading(), standIn(), work, aside, rowDialog());
followList(/** @type {HTMLElement} */ (document.querySelector("nav")));

keepAddressCurrent();
addEventListener("hashchange", open);
watch();
open();
