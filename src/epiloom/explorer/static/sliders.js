// A slider for each number, with a box beside it that takes any value.

import { $, element } from "./page.js";

function slider(control, changed) {
  const { key, label, value, low, high, step, hint, before, after } = control;
  const range = element("input", { type: "range", id: `slider-${key}`, name: key, min: low, max: high, step });
  const box = element("input", { type: "number", id: `box-${key}`, step: "any", ariaLabel: label });
  range.value = value;
  box.value = Number(value.toPrecision(6));
  const tell = (number) => changed(key, before || after ? `${before ?? ""}${number}${after ?? ""}` : number);
  range.oninput = () => tell((box.value = range.valueAsNumber));
  range.onpointerdown = () => range.focus({ preventScroll: true });
  box.onchange = () => {
    if (!Number.isFinite(box.valueAsNumber)) box.value = range.value;
    range.max = Math.max(range.max, box.valueAsNumber);
    range.value = box.value;
    tell(box.valueAsNumber);
  };
  const parts = [element("label", { htmlFor: range.id }, label), box, range, ...(hint ? [element("small", {}, hint)] : [])];
  return element("div", { className: "slider" }, ...parts);
}

export function show(groups, changed) {
  const focused = $("sliders").contains(document.activeElement) && document.activeElement.id;
  const group = ({ heading, sliders }) =>
    element("fieldset", {}, element("legend", {}, heading), ...sliders.map((control) => slider(control, changed)));
  $("sliders").replaceChildren(...groups.map(group));
  if (focused) $(focused)?.focus();
}
