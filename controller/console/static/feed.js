// Keeps a copy of the controller's state. Only the overview is polled; the rest is fetched when it changes.

import { get } from "./api.js";

const PLANS_KEPT = 360;
const EVENTS_KEPT = 100;
const ROWS = 100;
const ACCOUNTS_MS = 3000;

export const isRoutine = (plan) => plan.triggers.every((trigger) => ["interval", "follow-up"].includes(trigger.kind));

const byName = (object) => new Map(Object.entries(object).map(([name, own]) => [name, { name, ...own }]));

export class Feed {
  /** The domain whose traffic is shown; empty for all. */
  domain = "";
  /** The cache that is picked out on the map, whose links are wanted even if they are light. */
  cache = null;
  order = "demand";
  overview = null;
  demand = { domains: [], groups: [] };
  contracts = [];
  paths = [];
  topology = null;
  traffic = { groups: new Map(), caches: new Map(), links: [], links_left_out: 0 };
  /** Newest first, like `events`. */
  plans = [];
  events = [];
  #trafficKey = null;
  #demandKey = null;
  #accountsDue = 0;

  async refresh() {
    const overview = await get("overview");
    if (overview.topology !== this.topology?.digest) await this.#fetchTopology();
    const { plan } = overview;
    if (plan) await Promise.all([this.#fetchTraffic(plan), this.#fetchPlans(plan), this.#fetchDemand(plan), this.#fetchAccounts(overview)]);
    this.overview = { ...overview, caches: byName(overview.caches), sites: byName(overview.sites) };
  }

  async #fetchDemand(plan) {
    const key = `${plan.epoch} ${plan.version} ${this.order}`;
    if (key === this.#demandKey) return;
    this.demand = await get("demand", { order: this.order, limit: ROWS });
    this.#demandKey = key;
  }

  /** Round trips take long to list in a large network, so they get at most a twentieth of the time. */
  async #fetchAccounts(overview) {
    const began = performance.now();
    if (began < this.#accountsDue) return;
    this.contracts = overview.has_contracts ? (await get("usage")).contracts : [];
    this.paths = overview.has_round_trips ? (await get("latency", { limit: ROWS })).paths : [];
    this.#accountsDue = began + Math.max(ACCOUNTS_MS, 20 * (performance.now() - began));
  }

  async #fetchTopology() {
    const topology = await get("topology");
    this.topology = { ...topology, groups: byName(topology.groups), caches: byName(topology.caches) };
    if (!topology.domains.includes(this.domain)) this.domain = "";
  }

  async #fetchTraffic(plan) {
    const { domain } = this;
    const cache = this.traffic.links_left_out ? this.cache : null;
    const key = `${plan.epoch} ${plan.version} ${domain} ${cache}`;
    if (key === this.#trafficKey) return;
    const traffic = await get("traffic", { domain, cache });
    this.traffic = { ...traffic, domain, groups: byName(traffic.groups), caches: new Map(Object.entries(traffic.caches)) };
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
