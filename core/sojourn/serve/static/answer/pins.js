// Pinned scenarios, and the table that compares them with the one in hand.

import { button, capitalized, element, table } from "../dom.js";
import { models } from "../state.js";
import { isMapping, shown } from "../yaml.js";
import { curveOf } from "./charts.js";

export const MAX_PINS = 4;

/** What is kept of an answer: enough to compare it, and to go back to it. */
export function scenarioOf(answer, study) {
  const results = answer.headline.map(({ label, text, units }) => [
    capitalized(label),
    `${text} ${units}`.trim(),
  ]);
  if (!results.length) results.push(["Answer", answer.paragraphs[0] ?? ""]);
  results.push(["Verdict", answer.verdict.text]);
  const figures = Object.fromEntries(answer.headline.map(({ name, text }) => [name, text]));
  return {
    text: study.text,
    figures,
    inputs: inputsOf(study.data),
    results,
    curve: curveOf(answer.charts[0]),
  };
}

export function comparison(pins, now, { restore, unpin }) {
  const scenarios = [...pins, now];
  const rows = (part) => {
    const values = scenarios.map((scenario) => new Map(scenario[part]));
    const names = new Set(values.flatMap((each) => [...each.keys()]));
    return [...names].map((name) => [name, ...values.map((each) => each.get(name) ?? "–")]);
  };
  const differing = rows("inputs").filter(([, ...cells]) => new Set(cells).size > 1);
  const results = rows("results").map((cells) =>
    cells.map((cell, column) => (column ? element("strong", {}, cell) : cell)),
  );
  const actions = pins.map((pin) => [
    button("Restore", () => restore(pin.text), {
      class: "link",
      id: `restore-${pin.name}`,
      "aria-label": `Restore ${pin.name}`,
    }),
    button("Unpin", () => unpin(pin), { class: "link", "aria-label": `Unpin ${pin.name}` }),
  ]);
  const headings = ["Scenario", ...pins.map((pin) => `Pinned ${pin.name}`), "Now"];
  return [
    element("h2", {}, "Compared"),
    table(
      "Pinned scenarios",
      headings,
      [...differing, ...results, ["", ...actions, ""]],
      headings.map(() => "wraps"),
    ),
  ];
}

/** Each input as a label and a text. */
function inputsOf(data) {
  const entries = (section) => Object.entries(isMapping(section) ? section : {});
  const parameters = ({ model, parameters: values }, suffix) =>
    entries(values).map(([name, value]) => [
      capitalized(models.get(model)?.inputs[name]?.label ?? name) + suffix,
      shown(value),
    ]);
  const { steps, parameters: _, optimize, uncertain, derived, ...rest } = data;
  const inputs = [
    ...parameters(data, ""),
    ...entries(steps).flatMap(([name, step]) => parameters(step, ` (${name})`)),
    ...entries(uncertain).map(([name, value]) => [`Uncertain ${name}`, shown(value)]),
    ...[optimize, derived, rest]
      .flatMap(entries)
      .map(([key, value]) => [capitalized(key.replaceAll("_", " ")), shown(value)]),
  ];
  return inputs.map(([name, text]) => [name, text.length > 120 ? `${text.slice(0, 120)}…` : text]);
}
