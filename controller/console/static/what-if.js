// The what-if form.

import { call } from "./api.js";
import { byId, html, show } from "./dom.js";
import { renderChange, renderLosses, renderNotes } from "./outcome.js";
import { Result } from "./widgets.js";

export class WhatIfPanel {
  #form = byId("what-if-form");
  #result = new Result(byId("outcome"));

  constructor() {
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#result.load("Planning…", (signal) => this.#ask(signal));
    };
  }

  update({ overview }) {
    const { policy } = this.#form.elements;
    if (policy.options.length) return;
    show(policy, html("option", { value: "" }, "as configured"), overview.policies.map((n) => html("option", {}, n)));
  }

  async #ask(signal) {
    const text = (name) => this.#form.elements[name].value.trim() || null;
    const [drain, lose] = ["drain", "lose"].map((name) => text(name)?.match(/[^\s,]+/g) ?? []);
    const [domain, group, factor, policy] = ["domain", "group", "factor", "policy"].map(text);
    if (!factor && (domain || group)) throw new Error("Say what to multiply that demand by.");
    const scale = factor ? [{ domain, group, factor: Number(factor) }] : [];
    const changes = Boolean(drain.length || lose.length || factor || policy);
    const each = this.#form.elements.each.checked;
    if (!changes && !each) throw new Error("Fill in a change to try.");
    const outcome = await call("POST", "what-if", { body: { drain, lose, scale, policy, each_cache: each }, signal });
    return [renderNotes(outcome), changes && renderChange(outcome), each && renderLosses(outcome)];
  }
}
