// Numbers and times in words.

const NONE = "–";
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export function number(value) {
  if (value == null) return NONE;
  if (value >= 1e16) return "unlimited"; // A cache without a capacity has 1e18.
  const size = Math.abs(value);
  return (size >= 1e6 ? compact : size >= 100 ? whole : digits).format(size < 1e-6 ? 0 : value);
}

export const signed = (value) => (value < 0 ? "−" : "+") + number(Math.abs(value));

export const percent = (share, decimals = 1) => (share == null ? NONE : `${(share * 100).toFixed(decimals)}%`);

export function latency(ms) {
  if (ms == null) return NONE;
  return ms > 0 && ms < 0.1 ? `${number(ms * 1000)} µs` : `${number(ms)} ms`;
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function clock(unixTime) {
  const date = new Date(unixTime * 1000);
  const time = date.toLocaleTimeString("en-GB");
  const today = date.toDateString() === new Date().toDateString();
  return today ? time : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${time}`;
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;

export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export const some = (names, most = 8) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
