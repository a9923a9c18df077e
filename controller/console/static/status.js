// Whether all is well and, if not, what is wrong and where.

import { byId, html, patch, setText } from "./dom.js";
import { count, number } from "./format.js";

const VERDICTS = { critical: "Needs attention", warning: "Worth a look", good: "All is well" };

export function showStatus({ alerts, caches, plan, access }) {
  const tone = alerts.find((alert) => alert.level !== "notice")?.level ?? "good";
  const up = [...caches.values()].filter((cache) => cache.state === "up").length;
  const fleet = { level: "good", text: `${number(up)} of ${count(caches.size, "cache")} up.` };
  const lines = tone === "good" ? [fleet, ...alerts] : alerts;
  if (byId("status").className !== tone) byId("status").className = tone;
  setText(byId("verdict"), VERDICTS[tone]);
  patch(byId("alerts"), lines.map(({ level, text, section }) =>
    html("li", { class: `state ${level}` }, section ? html("a", { href: `#${section}` }, text) : text)));
  setText(byId("plan"), plan ? `Plan ${plan.version} · ${plan.policy}` : "");
  byId("read-only").toggleAttribute("hidden", access !== "read-only");
  document.body.classList.toggle("read-only", access === "read-only");
  setText(document.querySelector("title"), tone === "good" ? "steering" : `${VERDICTS[tone]} · steering`);
}
