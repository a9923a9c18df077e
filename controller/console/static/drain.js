// Makes a drain, after showing what that would do; or lifts one.

import { call } from "./api.js";
import { byId, setText } from "./dom.js";
import { some } from "./format.js";
import { drainScope, drainTarget } from "./lists.js";
import { renderChange, renderNotes } from "./outcome.js";
import { Result, note } from "./widgets.js";

const NAME_KEY = "steering-operator";
/** After this long, an operator in a hurry may go ahead without the what-if. */
const PATIENCE_MS = 5000;
const TYPING_MS = 400;
const SECONDS = { s: 1, m: 60, h: 3600, d: 86_400 };

export class DrainDialog {
  #dialog = byId("drain-dialog");
  #form = byId("drain-form");
  #confirm = byId("drain-confirm");
  #result = new Result(byId("drain-outcome"));
  #onDone;
  #overview = null;
  #groups = new Map();
  /** While a drain is being described: whether its names are of caches or of sites. */
  #scope = null;
  /** Gives the arguments of `call` for what is to be done, or throws if the form has a mistake. */
  #request = null;
  #forced = false;
  #sending = false;
  #timer;

  constructor(onDone) {
    this.#onDone = onDone;
    this.#form.elements.by.value = localStorage.getItem(NAME_KEY) ?? "";
    byId("drain-cancel").onclick = () => this.#dialog.close();
    // A request that is under way cannot be taken back, so the dialog stays until its result is known.
    this.#dialog.addEventListener("cancel", (event) => this.#sending && event.preventDefault());
    this.#dialog.onclose = () => this.#dialog.open || (this.#sending ? this.#dialog.showModal() : this.#reset());
    // The second half of a double click must not force what the first was refused.
    this.#confirm.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#send();
    };
    byId("drain-terms").oninput = ({ target }) => {
      if (target.name === "names") setText(byId("drain-title"), `Drain ${drainTarget({ scope: this.#scope, name: target.value })}?`);
      if (target.name !== "reason") this.#tryOut(TYPING_MS);
    };
    this.#form.addEventListener("keydown", ({ key, target }) => {
      const isEarly = key === "Enter" && target.matches("input") && this.#confirm.disabled && !this.#sending;
      if (isEarly) this.#say("notice", "Nothing is drained yet. See what this would do, and press Enter again.");
    });
  }

  update({ overview, topology }) {
    this.#groups = topology.groups;
    const before = this.#overview;
    this.#overview = overview;
    if (this.#dialog.open && this.#scope && !this.#sending && outages(before) !== outages(overview)) {
      this.#tryOut(0, "Another drain or a cache's health has changed meanwhile, so this was worked out anew.");
    }
  }

  drain(scope, name) {
    for (const input of byId("drain-terms").elements) input.value = "";
    this.#form.elements.names.value = name;
    setText(byId("drain-names"), scope === "site" ? "Sites" : "Caches");
    const text = "What is drained leaves the answers. Resolvers keep old answers for one more TTL.";
    this.#open(`Drain ${drainTarget({ scope, name })}?`, text, "Drain", scope, () => ["POST", "drains", this.#order()]);
    this.#tryOut();
  }

  restore(scope, name) {
    const { caches, drains } = this.#overview;
    const cache = scope === "cache" && caches.get(name);
    const own = drains.filter((drain) => drain.scope === scope && drain.name === name);
    const isLifted = (drain) => drain.state === "active" && !drain.groups.length && !drain.domains.length && !drain.keep;
    const withSite = cache && this.#overview.sites.get(cache.site)?.drained_by;
    if (withSite && !own.some(isLifted)) return this.restore("site", cache.site);
    const staying = own.filter((drain) => !isLifted(drain)).map((d) => (d.state === "active" ? drainScope(d) : "later"));
    const text = [
      withSite ? `It stays out, as site ${cache.site} is drained too.`
        : cache.down ? "It is down, so it stays out of the answers until it is up again."
        : "It returns to the answers, and takes load gradually.",
      staying.length ? `Its drains for ${some(staying, 3)} stay.` : "",
    ];
    const route = `${scope}s/${encodeURIComponent(name)}/drain`;
    this.#open(`Restore ${drainTarget({ scope, name })}?`, text.join(" "), "Restore", null, () => ["DELETE", route]);
  }

  lift(id) {
    const drain = this.#overview.drains.find((own) => own.id === id);
    const text = `It is for ${drainScope(drain)}, by ${drain.by}${drain.reason ? `: ${drain.reason}` : ""}. Any other drain stays.`;
    const verb = drain.state === "active" ? "Lift" : "Call off";
    this.#open(`${verb} this drain of ${drainTarget(drain)}?`, text, verb, null, () => ["DELETE", "drains", undefined, { id }]);
  }

  #open(title, text, verb, scope, request) {
    this.#reset();
    [this.#scope, this.#request] = [scope, request];
    setText(byId("drain-title"), title);
    setText(byId("drain-text"), text);
    byId("drain-terms").hidden = byId("drain-terms").disabled = !scope;
    this.#offer(verb);
    this.#dialog.showModal();
  }

  #reset() {
    clearTimeout(this.#timer);
    this.#result.clear();
    this.#say(null);
    this.#confirm.disabled = false;
  }

  #offer(verb, forced = false) {
    [this.#confirm.textContent, this.#confirm.className, this.#forced] = [verb, this.#scope ? "danger" : "primary", forced];
  }

  #say(tone, text = "") {
    Object.assign(byId("drain-error"), { hidden: !tone, className: `note ${tone}`, textContent: text });
  }

  /** The body of `POST /v1/drains`. */
  #order() {
    const fields = this.#form.elements;
    const list = (name, separator) => fields[name].value.split(separator).map((text) => text.trim()).filter(Boolean);
    const parts = [...fields.length_of.value.trim().matchAll(/(\d+(?:\.\d+)?) *([smhd]) */g)];
    const group = fields.groups.value.trim();
    if (parts.map(([text]) => text).join("") !== fields.length_of.value.trim()) throw new Error("For how long: give a time such as 30m or 2h.");
    if (!fields.keep.validity.valid) throw new Error("Keep: give a percentage from 0 to 99.");
    if (!fields.at.validity.valid) throw new Error("From: give both a day and a time.");
    return {
      [`${this.#scope}s`]: list("names", /[\s,]+/),
      groups: this.#groups.has(group) ? [group] : list("groups", ","),
      domains: list("domains", /[\s,]+/),
      keep: Number(fields.keep.value) / 100,
      at: fields.at.value ? new Date(fields.at.value).toISOString() : null,
      for_s: parts.length ? parts.reduce((sum, [, count, unit]) => sum + count * SECONDS[unit], 0) : null,
      reason: fields.reason.value,
    };
  }

  /** Ask the what-if again. Until it has answered, or for `PATIENCE_MS`, the drain cannot be confirmed. */
  #tryOut(delayMs = 0, warning = null) {
    this.#reset();
    this.#offer("Drain");
    this.#confirm.disabled = true;
    if (warning) this.#say("warning", warning);
    this.#timer = setTimeout(async () => {
      this.#timer = setTimeout(() => (this.#confirm.disabled = false), PATIENCE_MS);
      const shown = await this.#result.load("Working out what this would do…", async (signal) => {
        const { at, for_s: length, reason, ...order } = this.#order();
        const outcome = await call("POST", "what-if", { body: { drains: [order], at }, signal });
        const start = at && `It starts at ${at.slice(0, 16).replace("T", " ")} UTC. This is what it would do to the demand of now.`;
        return [start && note("notice", start), renderNotes(outcome), renderChange(outcome)];
      });
      if (shown) this.#confirm.disabled = false;
    }, delayMs);
  }

  async #send() {
    const by = this.#form.elements.by.value.trim();
    localStorage.setItem(NAME_KEY, by);
    try {
      const [method, path, body, query] = this.#request();
      this.#setSending(true);
      const { warnings } = await call(method, path, { body, query: { ...query, by, force: this.#forced }, signal: null });
      this.#setSending(false);
      this.#dialog.close();
      this.#onDone(warnings);
    } catch (error) {
      this.#setSending(false);
      // The advice after the semicolon is for the command line.
      const stranding = error.status === 409 && error.message.includes("SERVFAIL");
      const isUnknown = [0, 502, 504].includes(error.status);
      this.#say("critical", stranding ? `Refused: ${error.message.split(";")[0]}.`
        : isUnknown ? "No reply came, so this may or may not have been done. The list of drains will show which."
        : error.message);
      if (stranding) this.#offer("Drain anyway", true);
      byId("drain-cancel").focus();
    }
  }

  #setSending(sending) {
    clearTimeout(this.#timer);
    this.#sending = this.#confirm.disabled = byId("drain-cancel").disabled = sending;
    byId("drain-terms").disabled = sending || !this.#scope;
    this.#say(sending && "notice", "Waiting for the controller. This has been sent, and can no longer be cancelled.");
  }
}

/** All that a what-if depends on, and that someone else may change. */
const outages = ({ drains, caches }) =>
  JSON.stringify([drains.map((drain) => drain.id + drain.state), [...caches.values()].filter((c) => c.down).map((c) => c.name)]);
