// The curves: Bokeh draws them, and the legend and the values under the pointer are plain elements.

import { $, amount, brief, dateOf, element, nearest, swatch, words } from "./page.js";
import { connected } from "./wire.js";

const bokeh = await connected;
const names = ["x", "y", "x-axis", "y-axis", "spans", "bands", "pinned", "lines", "dots", "cursor"];
const models = Object.fromEntries(names.map((name) => [name, bokeh.get_model_by_name(name)]));
const usualViews = [...document.querySelectorAll("#views input")];
const hidden = new Set();
let views = usualViews, viewsKey = "[]";
let run = null, pinned = null, pointed = null, playhead = null, legendKey = "", axesKey = "";

export const view = () => views.find((input) => input.checked).value;
const inView = (some) => some?.series.filter((series) => series.view === view()) ?? [];
const shown = (some) => inView(some).filter((series) => !hidden.has(series.name));
const daysOf = (series, some) => series.days ?? some.days;

// Beside a run of another size, the pinned counts are drawn for the same number of people.
function resized(some, population) {
  const by = population / some.population;
  if (!(Math.abs(Math.log(by)) > 0.01 && Number.isFinite(Math.log(by)))) return some;
  const counts = (series) => /^(curves|incidence|by-)/.test(series.view);
  const times = ({ low, high, middle, ...rest }) => ({ ...rest, middle: middle.map((value) => value && value * by) });
  return { ...some, resized: true, series: some.series.map((series) => (counts(series) ? times(series) : series)) };
}

// The views that a model adds: one for each other species, for each stratum, and for its random walks.
function addViews(added) {
  if (JSON.stringify(added) === viewsKey) return;
  viewsKey = JSON.stringify(added);
  const chosen = view();
  for (const input of views.slice(usualViews.length)) input.parentElement.remove();
  const inputs = added.map(([value]) => element("input", { type: "radio", name: "view", value }));
  $("views").append(...inputs.map((input, index) => element("label", {}, input, element("span", {}, added[index][1]))));
  views = [...usualViews, ...inputs];
  (views.find((input) => input.value === chosen) ?? views[0]).checked = true;
}

export function show(next, pin, wanted = null) {
  [run, pinned] = [next, pin && resized(pin, next.population)];
  addViews(run.views);
  for (const input of views) {
    input.parentElement.hidden = !run.series.some((series) => series.view === input.value);
    if (input.value === wanted && !input.parentElement.hidden) input.checked = true;
  }
  if (!inView(run).length) views[0].checked = true;
  draw();
}

export function forget() {
  hidden.clear();
  views[0].checked = true;
}

function fill(name, rows, columns) {
  if (!rows.length && !models[name].data.colour.length) return;
  models[name].data = Object.fromEntries(columns.map((column) => [column, rows.map((row) => row[column])]));
}

function draw() {
  if (!run) return;
  const now = shown(run), before = shown(pinned), log = $("log").checked;
  let low = 0, high = -Infinity, least = Infinity;
  for (const series of [...now, ...before]) {
    for (const value of [series.middle, series.low, series.high, series.points].flat()) {
      if (value == null) continue;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
      if (value > 0) least = Math.min(least, value);
    }
  }
  if (!(high > low)) high = low + 1;
  const top = high > 0 ? Math.log10(high) : 0;
  const floor = Math.min(Math.floor(Math.max(Math.log10(least), top - 7)), Math.floor(top) - 1);
  const scaled = (values) => values.map((value) => (value === null ? NaN : log ? Math.log10(Math.max(value, 10 ** (floor - 1))) : value));
  const line = (some) => (series) => ({ xs: daysOf(series, some), ys: scaled(series.middle), colour: series.colour });
  const band = (series) => {
    const days = daysOf(series, run);
    return { xs: [...days, ...days.toReversed()], ys: scaled([...series.low, ...series.high.toReversed()]), colour: series.colour };
  };
  const dots = (series) => scaled(series.points).map((y, index) => ({ x: series.days[index], y, colour: series.colour }));
  const spans = ({ spans, colour }) => spans.map(([start, end, share]) => ({ start, end, colour, depth: 0.14 * share }));
  fill("lines", now.map(line(run)), ["xs", "ys", "colour"]);
  fill("pinned", before.map(line(pinned)), ["xs", "ys", "colour"]);
  fill("bands", now.filter((series) => series.low).map(band), ["xs", "ys", "colour"]);
  fill("dots", now.filter((series) => series.points).flatMap(dots), ["x", "y", "colour"]);
  fill("spans", run.measures.flatMap(spans), ["start", "end", "depth", "colour"]);

  const last = Math.max(...now.map((series) => daysOf(series, run).at(-1) ?? 0), ...before.map((series) => daysOf(series, pinned).at(-1) ?? 0), 0);
  models.x.setv({ start: 0, end: (last || run.days.at(-1) || 1) * (view() === "data" ? 1.02 : 1) });
  models.y.setv(log ? { start: floor, end: top + 0.2 } : { start: low, end: high + 0.04 * (high - low) });
  labelAxes(log);
  drawLegend();
  point(pointed);
}

function labelAxes(log) {
  const key = JSON.stringify([log, view(), run.start, run.units]);
  if (key === axesKey) return;
  axesKey = key;
  window.chartTick = (axis, tick) => {
    if (axis === "y") return brief($("log").checked ? 10 ** tick : tick);
    return run.start ? dateOf(run.start, tick, run.days.at(-1) > 500 ? "month" : "short") : amount(tick);
  };
  models["y-axis"].ticker.min_interval = log ? 1 : 0;
  models["y-axis"].axis_label = run.units[view()] ?? words.units[view()];
  models["x-axis"].axis_label = run.start ? null : words.day;
  models["x-axis"].change.emit();
}

function drawLegend() {
  const items = inView(run).map(({ name, colour, label }) => [name, colour, label]);
  const measures = run.measures.map(({ name, colour }) => [name, colour]);
  const key = JSON.stringify([items, measures, Boolean(pinned), pinned?.resized]);
  if (key === legendKey) return;
  legendKey = key;
  const toggle = ([name, colour, label]) => {
    const box = element("input", { type: "checkbox", checked: !hidden.has(name) });
    box.style.accentColor = colour;
    box.onchange = () => {
      hidden[box.checked ? "delete" : "add"](name);
      draw();
    };
    return element("li", {}, element("label", { className: "check" }, box, label));
  };
  $("legend").replaceChildren(
    ...items.map(toggle),
    ...measures.map(([name, colour]) => element("li", {}, swatch(colour, 0.3), name)),
    ...(pinned ? [element("li", {}, pinned.resized ? words.resized : words.dashed)] : []),
  );
}

function reading(series, day) {
  const at = nearest(daysOf(series, run), day), notes = [];
  if (series.low) notes.push(`${amount(series.low[at])} – ${amount(series.high[at])}`);
  if (series.points) notes.push(`${words.observed} ${amount(series.points[at])}`);
  const before = inView(pinned).find(({ name }) => name === series.name);
  if (before && day <= pinned.days.at(-1)) notes.push(`${words.pinned} ${amount(before.middle[nearest(daysOf(before, pinned), day)])}`);
  const aside = element("small", {}, notes.length ? ` (${notes.join("; ")})` : "");
  return element("div", {}, swatch(series.colour), `${series.label} `, element("b", {}, amount(series.middle[at])), aside);
}

const rows = () => shown(run)[0]?.days ?? run.days;

function point(day) {
  pointed = run && day !== null && Number.isFinite(day) && rows().length ? rows()[nearest(rows(), day)] : null;
  const mark = pointed ?? playhead;
  models.cursor.setv({ visible: mark !== null, location: mark });
  $("readout").hidden = pointed === null;
  if (pointed === null) return;
  const when = `${words.day} ${amount(pointed)}${run.start ? ` · ${dateOf(run.start, pointed, "long")}` : ""}`;
  $("readout").replaceChildren(element("b", {}, when), ...shown(run).slice(0, 12).map((series) => reading(series, pointed)));
  $("readout").classList.toggle("left", pointed > models.x.end / 2);
}

// The day that the world's picture shows.
export function follow(day) {
  playhead = day;
  point(pointed);
}

window.chartPoint = point;
$("chart").onmouseleave = $("chart").onblur = () => point(null);
$("chart").onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1, PageDown: -10, PageUp: 10, Home: -Infinity, End: Infinity }[event.key];
  if (!step || !run) return;
  event.preventDefault();
  point(rows()[Math.min(Math.max(nearest(rows(), pointed ?? 0) + step, 0), rows().length - 1)]);
};
$("views").onchange = $("log").onchange = draw;
