// The boxes, sliders and ticks that edit one value of a study.

import { element, textBox } from "../dom.js";
import { flow, isMapping, remove, set, shown } from "../yaml.js";
import { quantity, slider } from "./numbers.js";

export const TYPING_MS = 300;

/** A declared unit in the study's words: "money/time" may be "USD/h". */
export function unitText(unit, data) {
  return unit
    .replace(/\btime\b/, () => data.time_unit ?? "h")
    .replace(/\bmoney\b/, () => data.currency ?? "money")
    .replace(/^1\//, "per ");
}

/** A box and a slider for one number. `change(text, delay)` hears of both. */
export function numberControl(declared, { id, label, value, fallback = "", unit = "", describedBy }, change) {
  const unitLabel = element("span", { class: "unit" }, unit);
  // A value such as "36 h" carries its own unit.
  const showUnit = () => unitLabel.classList.toggle("unused", /[^\d\s.,_e+-]/i.test(box.value));
  const onType = (text) => {
    range.centre(text || box.placeholder);
    showUnit();
    change(text, TYPING_MS);
  };
  const onMove = (text) => {
    box.value = text;
    showUnit();
    change(text, 0);
  };
  const box = textBox(value, onType, {
    id,
    "aria-label": label,
    placeholder: fallback,
    "aria-describedby": describedBy,
  });
  const range = slider(declared, onMove, { id: `${id}-slider`, "aria-label": `${label}, slider` });
  range.centre(value || fallback);
  showUnit();
  const node = element("div", { class: "number-control" }, range, box, unitLabel);
  node.setFallback = (text) => {
    box.placeholder = text;
    if (!box.value) range.centre(text);
  };
  return node;
}

/** Boxes for the ends of a range, and perhaps for its points or its step. */
export function rangeControl(context, path, range, { id, label, unit, hasPoints = true }) {
  const current = isMapping(range) ? { ...range } : {};
  const write = (key, text, delay) => {
    if (text) current[key] = text;
    else delete current[key];
    context.edit([set(path, current)], delay);
  };
  const keys = ["from", "to", ...(hasPoints ? ["step" in current ? "step" : "points"] : [])];
  const boxes = keys.map((key) => {
    const attributes = {
      id: `${id}-${key}`,
      "aria-label": `${label}, ${key}`,
      placeholder: key === "points" ? "all" : "",
    };
    const caption = key === "points" || !unit || quantity(current[key])?.unit ? key : `${key} (${unit})`;
    return element(
      "label",
      {},
      element("span", {}, caption),
      textBox(shown(current[key]), (text) => write(key, text, TYPING_MS), attributes),
    );
  });
  const onchange = (event) => write("log", event.target.checked ? "true" : "", 0);
  const log = element("input", {
    type: "checkbox",
    id: `${id}-log`,
    "aria-label": `${label}, log scale`,
    checked: current.log === "true",
    onchange,
  });
  return element("div", { class: "range-control" }, boxes, element("label", { class: "tick" }, log, "log"));
}

export function listControl(context, path, values, { id, label, unit }) {
  const write = (text) => context.edit([{ path, yaml: `[${text}]` }], TYPING_MS);
  const box = textBox(values.map(flow).join(", "), write, { id, "aria-label": `${label}, values` });
  return element("div", { class: "wide-control" }, box, unit && element("span", { class: "unit" }, unit));
}

export function textControl(context, path, value, attributes) {
  const write = (text) => context.edit([text ? set(path, text) : remove(path)], TYPING_MS);
  return element("div", { class: "wide-control" }, textBox(shown(value), write, attributes));
}

/** A tick for each of some `[value, text]` pairs. `change` gets the values that are ticked. */
export function ticks(options, ticked, { id, label }, change) {
  const onchange = () => change(boxes.filter((box) => box.checked).map((box) => box.value));
  const boxes = options.map(([value]) =>
    element("input", {
      type: "checkbox",
      id: `${id}-${value}`,
      value,
      checked: ticked.includes(value),
      onchange,
    }),
  );
  const labels = boxes.map((box, index) => element("label", { class: "tick" }, box, options[index][1]));
  return element("div", { class: "ticks", role: "group", "aria-label": label }, labels);
}
