// Keeps a copy of the controller's state. Only the overview is polled; the rest is fetched when it changes.

import { get } from "./api.js";

const PLANS_KEPT = 360;
const EVENTS_KEPT = 100;

export const isRoutine = (plan) => plan.triggers.every((trigger) => ["interval", "follow-up"].includes(trigger.kind));

const byName = (object) => new Map(Object.entries(object));

export class Feed {
  /** The domain whose traffic is shown; empty for all. */
  domain = "";
  overview = null;
  topology = null;
  traffic = { groups: new Map(), links: [], links_left_out: 0 };
  /** Newest first, like `events`. */
  plans = [];
  events = [];
  #trafficKey = null;

  async refresh() {
    const overview = await get("overview");
    if (overview.topology !== this.topology?.digest) await this.#fetchTopology();
    if (overview.plan) await Promise.all([this.#fetchTraffic(overview.plan), this.#fetchPlans(overview.plan)]);
    this.overview = { ...overview, caches: byName(overview.caches) };
  }

  async #fetchTopology() {
    const topology = await get("topology");
    this.topology = { ...topology, groups: byName(topology.groups), caches: byName(topology.caches) };
    if (!topology.domains.includes(this.domain)) this.domain = "";
  }

  async #fetchTraffic(plan) {
    const { domain } = this;
    const key = `${plan.epoch} ${plan.version} ${domain}`;
    if (key === this.#trafficKey) return;
    const traffic = await get("traffic", { domain });
    this.traffic = { ...traffic, domain, groups: byName(traffic.groups) };
    this.#trafficKey = key;
  }

  async #fetchPlans(plan) {
    const last = this.plans[0];
    const known = last?.epoch === plan.epoch ? this.plans : [];
    const missing = known.length ? plan.version - last.version : Infinity;
    if (missing <= 0) return;
    const plans =
      missing === 1 ? [plan, ...known].slice(0, PLANS_KEPT) : await this.#catchUp(known, missing);
    if (missing >= PLANS_KEPT || !plans.every((p) => p.version <= last.version || isRoutine(p))) {
      this.events = (await get("history", { events: true, limit: EVENTS_KEPT })).plans;
    }
    this.plans = plans;
  }

  async #catchUp(known, missing) {
    // Ask for a few more, for plans that were made since the overview.
    const { plans } = await get("history", { limit: Math.min(PLANS_KEPT, missing + 10) });
    return [...plans, ...known.filter((plan) => plan.version < plans.at(-1)?.version)].slice(0, PLANS_KEPT);
  }
}
