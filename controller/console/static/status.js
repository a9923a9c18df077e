// Whether all is well and, if not, what is wrong.

import { byId, html, setText, show } from "./dom.js";
import { count, number } from "./format.js";

const VERDICTS = { critical: "Needs attention", warning: "Worth a look", good: "All is well" };

export function showStatus({ alerts, caches, plan, access }) {
  const tone = alerts.find((alert) => alert.level !== "notice")?.level ?? "good";
  const up = [...caches.values()].filter((cache) => cache.state === "up").length;
  const fleet = { level: "good", text: `${number(up)} of ${count(caches.size, "cache")} up.` };
  const lines = tone === "good" ? [fleet, ...alerts] : alerts;
  byId("status").className = tone;
  setText(byId("verdict"), VERDICTS[tone]);
  if (byId("alerts").textContent !== lines.map((line) => line.text).join("")) {
    show(byId("alerts"), lines.map((line) => html("li", { class: `state ${line.level}` }, line.text)));
  }
  setText(byId("plan"), plan ? `Plan ${plan.version} · ${plan.policy}` : "");
  byId("read-only").hidden = access !== "read-only";
  document.title = tone === "good" ? "steering" : `${VERDICTS[tone]} · steering`;
}
