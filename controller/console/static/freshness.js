// Says whether what is on the page is live.

import { byId, setText } from "./dom.js";
import { duration } from "./format.js";

const STALE_AFTER_S = 5;

export class Freshness {
  #heardAt = null;
  #trouble = null;
  #paused = false;
  #openedAt = Date.now();

  constructor() {
    setInterval(() => this.#draw(), 1000);
  }

  succeeded() {
    [this.#heardAt, this.#trouble] = [Date.now(), null];
    this.#draw();
  }

  failed(reason) {
    this.#trouble = reason;
    this.#draw();
  }

  /** While the user is asked for a first token, the page does not call the controller slow. */
  async pausedFor(signingIn) {
    this.#paused = true;
    if (this.#heardAt) this.failed("The controller wants a token.");
    await signingIn;
    [this.#paused, this.#openedAt] = [false, Date.now()];
  }

  #draw() {
    const ageS = (Date.now() - (this.#heardAt ?? this.#openedAt)) / 1000;
    const stale = this.#trouble !== null || (ageS > STALE_AFTER_S && !this.#paused && !document.hidden);
    document.body.classList.toggle("stale", stale);
    byId("stale").hidden = !stale;
    if (stale) {
      const since = this.#heardAt ? ` The last update was ${duration(ageS)} ago.` : "";
      setText(byId("stale-what"), this.#heardAt ? "This page is stale." : "No data yet.");
      setText(byId("stale-why"), (this.#trouble ?? "The controller is slow to answer.").replace(/\.?$/, ".") + since);
      document.title = "Stale · steering";
    }
    if (stale || this.#heardAt) {
      byId("pulse").className = `state ${stale ? "warning" : "good"}`;
      setText(byId("pulse"), stale ? "stale" : "live");
    }
  }
}
