// What every part of the page shares: its words, its numbers, and a way to make elements in which text stays text.

export const start = JSON.parse(document.getElementById("start").textContent);
export const words = start.words;
export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function swatch(colour, opacity = 1) {
  const made = element("i", { className: "swatch" });
  Object.assign(made.style, { backgroundColor: colour, opacity });
  return made;
}

const locale = document.documentElement.lang === "fr" ? "fr-FR" : "en-GB";
const whole = new Intl.NumberFormat(locale, { maximumFractionDigits: 0 });
const small = new Intl.NumberFormat(locale, { maximumSignificantDigits: 3 });
const dates = {
  short: new Intl.DateTimeFormat(locale, { day: "numeric", month: "short", timeZone: "UTC" }),
  long: new Intl.DateTimeFormat(locale, { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" }),
  month: new Intl.DateTimeFormat(locale, { month: "short", year: "numeric", timeZone: "UTC" }),
};

export function amount(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  return size && size < 1e-5 ? value.toExponential(0) : (size >= 100 ? whole : small).format(value);
}

const compact = new Intl.NumberFormat(locale, { notation: "compact", maximumSignificantDigits: 4 });
export const brief = (value) => (Math.abs(value) >= 1e3 ? compact.format(value).replace("m", "M") : amount(value));

export const dateOf = (first, day, style) => dates[style].format(Date.parse(first) + day * 86400e3);

export function nearest(days, day) {
  return days.reduce((best, other, index) => (Math.abs(other - day) < Math.abs(days[best] - day) ? index : best), 0);
}
