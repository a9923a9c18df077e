// Drains a cache, after showing what that would do; or restores it.

import { call } from "./api.js";
import { byId } from "./dom.js";
import { renderChange, renderNotes } from "./outcome.js";
import { Result } from "./widgets.js";

const NAME_KEY = "steering-operator";
/** After this long, an operator in a hurry may go ahead without the what-if. */
const PATIENCE_MS = 5000;

export class DrainDialog {
  #dialog = byId("drain-dialog");
  #confirm = byId("drain-confirm");
  #result = new Result(byId("drain-outcome"));
  #impatience;
  #onDone;

  constructor(onDone) {
    this.#onDone = onDone;
    byId("drain-by").value = localStorage.getItem(NAME_KEY) ?? "";
    byId("drain-cancel").onclick = () => this.#dialog.close();
    this.#dialog.onclose = () => this.#dialog.open || this.#reset();
  }

  async open(name, cache) {
    const restoring = cache.state === "drained";
    this.#reset();
    byId("drain-title").textContent = `${restoring ? "Restore" : "Drain"} ${name}?`;
    byId("drain-text").textContent = restoring
      ? "It returns to the answers, and takes load gradually."
      : "It leaves the answers until it is restored. Resolvers keep old answers for one more TTL.";
    this.#offer(restoring ? "Restore" : "Drain", name, restoring ? "DELETE" : "PUT");
    this.#confirm.disabled = !restoring;
    this.#dialog.showModal();
    if (restoring) return;
    this.#impatience = setTimeout(() => (this.#confirm.disabled = false), PATIENCE_MS);
    const shown = await this.#result.load("Working out what this would do…", async (signal) => {
      const outcome = await call("POST", "what-if", { body: { drain: [name] }, signal });
      return [renderNotes(outcome), renderChange(outcome)];
    });
    if (shown) this.#confirm.disabled = false;
  }

  #reset() {
    clearTimeout(this.#impatience);
    this.#result.clear();
    byId("drain-error").hidden = true;
  }

  #offer(label, name, method, force = false) {
    this.#confirm.textContent = label;
    this.#confirm.className = method === "PUT" ? "danger" : "primary";
    this.#confirm.onclick = async (event) => {
      // The second half of a double click must not force what the first was refused.
      if (event.detail > 1) return;
      const by = byId("drain-by").value.trim();
      localStorage.setItem(NAME_KEY, by);
      try {
        await call(method, `caches/${encodeURIComponent(name)}/drain`, { query: { by, force } });
        this.#dialog.close();
        this.#onDone();
      } catch (error) {
        const stranding = error.status === 409;
        byId("drain-error").hidden = false;
        // The advice after the semicolon is for the command line.
        byId("drain-error").textContent = stranding ? `Refused: ${error.message.split(";")[0]}.` : error.message;
        if (stranding) this.#offer("Drain anyway", name, method, true);
      }
    };
  }
}
