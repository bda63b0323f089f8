// Numbers as users type them, such as "234 d", and the sliders that move them.

import { element } from "../dom.js";

const QUANTITY = /^([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\d:,]*)$/i;
const STOPS_A_DECADE = 40;

/** `{number, unit}`, or null for anything else, such as infinity. */
export function quantity(text) {
  const match = QUANTITY.exec(String(text ?? "").trim());
  return match && { number: Number(match[1].replaceAll("_", "")), unit: match[2] };
}

export function written(number, unit = "") {
  return unit && unit !== "%" ? `${number} ${unit}` : `${number}${unit}`;
}

export function rounded(number, digits) {
  return Number(number.toPrecision(digits));
}

/** One over a rate or a time, in the same unit of time. */
export function inverse(text) {
  const value = quantity(text);
  if (!value?.number) return null;
  const per = /^(?:\/|per )\s*(.*)/.exec(value.unit);
  return written(rounded(1 / value.number, 7), per ? per[1] : value.unit && `/ ${value.unit}`);
}

function allows({ low, high, excluded }, { number, unit }) {
  // The limits are in the study's unit of time, which a value may not be.
  if (unit && unit !== "%")
    return low === null || low < 0 || number > 0 || (number === 0 && !excluded.includes(0) && low === 0);
  const plain = unit ? number / 100 : number;
  return (low === null || plain >= low) && (high === null || plain <= high) && !excluded.includes(plain);
}

/** Round values around `value` that the parameter may take, ascending. They include `value`. */
export function stopsAround(declared, { number, unit }) {
  const range = (count, at) => Array.from({ length: count + 1 }, (_, index) => at(index));
  const decades = (centre) =>
    range(2 * STOPS_A_DECADE, (index) => rounded(centre * 10 ** (index / STOPS_A_DECADE - 1), 2));
  const whole = unit === "%" ? 100 : 1;
  const isShare = unit === "%" || (!declared.whole && declared.high === 1 && !unit);
  let stops;
  if (isShare && number >= 0.9 * whole && number < whole) {
    stops = decades(whole - number).map((rest) => rounded(whole - rest, 12));
  } else if (isShare && (number === 0 || number >= 0.2 * whole)) {
    stops = range(100, (index) => rounded((index * whole) / 100, 2));
  } else if (number === 0) {
    stops = range(50, (index) => (declared.whole ? index : index / 5));
  } else {
    stops = [...decades(number), ...(declared.low === 0 ? [0] : [])];
  }
  if (declared.whole) stops = stops.map(Math.round);
  const allowed = stops.filter(
    (stop) => allows(declared, { number: stop, unit }) && (!isShare || (stop >= 0 && stop <= whole)),
  );
  return [...new Set([...allowed, number])].sort((a, b) => a - b);
}

/** The allowed round values nearest to `text` times each factor. */
export function scaled(declared, text, factors) {
  const value = quantity(text) ?? quantity(declared.some_value) ?? { number: 1, unit: "" };
  const stops = stopsAround(declared, value);
  const here = stops.indexOf(value.number);
  const nearest = (factor) => {
    const wanted = value.number * factor;
    const isNearOne = stops.at(-1) <= (value.unit === "%" ? 100 : 1) && declared.high === 1;
    const stepped = Math.min(
      Math.max(here + Math.round(STOPS_A_DECADE * Math.log10(factor)), 0),
      stops.length - 1,
    );
    if (!value.number || isNearOne) return stops[stepped];
    return stops.reduce((best, stop) => (Math.abs(stop - wanted) < Math.abs(best - wanted) ? stop : best));
  };
  return factors.map((factor) => written(nearest(factor), value.unit));
}

/** A slider whose stops lie around a value. `centre(text)` moves them to another. */
export function slider(declared, onmove, attributes) {
  let stops = [];
  let unit = "";
  const node = element("input", { type: "range", min: 0, step: 1, ...attributes });
  const current = () => written(stops[node.valueAsNumber], unit);
  node.centre = (text) => {
    const given = quantity(text);
    const value = given ?? quantity(declared.some_value) ?? { number: 1, unit: "" };
    [stops, unit] = [stopsAround(declared, value), value.unit];
    node.max = stops.length - 1;
    node.value = given ? stops.indexOf(value.number) : text === "inf" ? node.max : 0;
    node.setAttribute("aria-valuetext", text || "not given");
  };
  node.addEventListener("input", () => {
    node.setAttribute("aria-valuetext", current());
    onmove(current());
  });
  // Let go at an end, it offers more beyond that end.
  node.addEventListener("change", () => {
    const isAtEnd = node.valueAsNumber === 0 || node.valueAsNumber === stops.length - 1;
    const isBounded = stops[node.valueAsNumber] === 0 || declared.high === 1 || unit === "%";
    if (isAtEnd && !isBounded) node.centre(current());
  });
  return node;
}
