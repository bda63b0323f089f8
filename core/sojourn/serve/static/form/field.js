// The part of the form for one parameter.

import { button, capitalized, element, select, textBox } from "../dom.js";
import { asList, isMapping, remove, set, shown } from "../yaml.js";
import {
  listControl,
  numberControl,
  rangeControl,
  TYPING_MS,
  textControl,
  ticks,
  unitText,
} from "./controls.js";
import { inverse, rounded } from "./numbers.js";
import { describeField, ROLE_NAMES, roleEdits, rolesFor } from "./roles.js";
import { structureControl } from "./structure.js";

export function fieldElement(context, field) {
  const { declared, fullName, role, step } = field;
  const id = `field-${fullName}`;
  const label = capitalized(declared.label);
  const spoken = step.name ? `${label} of ${step.name}` : label;
  const unit = declared.label.endsWith(declared.unit) ? "" : unitText(declared.unit, context.data);
  const about = { id, label: spoken, unit, describedBy: `${id}-help ${id}-error` };
  const node = element("div", { class: `field ${declared.kind} ${role}`, "data-name": fullName });
  const controls =
    field.byCase && field.value === undefined ? null : controlsFor(context, field, about, node);

  const changeRole = (wanted) => {
    const latest = describeField(context.data, context.step(step.name), field.parameter);
    context.restructure(roleEdits(context, latest, wanted, oneValue(context, latest, node)));
  };
  const roles = rolesFor(field).map((each) => [each, ROLE_NAMES[each]]);
  const hasRoles = controls && (declared.kind !== "structure" || field.isUsed);
  const origin = field.byCase
    ? "by case"
    : field.supplier && !field.isUsed
      ? `from the ${field.supplier.label}`
      : "";
  const isExample = context.examples.includes(field.name);
  const tag =
    (origin || isExample) &&
    element("span", { class: isExample ? "tag example" : "tag" }, origin || "example");
  node.addEventListener(
    "input",
    (event) => !field.byCase && event.target.tagName === "INPUT" && tag?.remove?.(),
  );
  node.append(
    element(
      "div",
      { class: "head" },
      element("span", { class: "name", title: `${fullName}: ${declared.domain}` }, label, " ", tag),
      hasRoles &&
        select(roles, role, changeRole, { id: `${id}-role`, class: "role", "aria-label": `${spoken}, role` }),
    ),
    ...[controls].flat().filter(Boolean),
    element("p", { id: `${id}-help`, class: "help" }, helpText(field), otherFormButton(context, field, node)),
    element("p", { id: `${id}-error`, class: "error" }),
  );
  const names = [field.name, field.otherForm].filter(Boolean);
  node.errorKeys = names.flatMap((name) => [
    [...step.path, name].join("."),
    ...["optimize.over.", "uncertain.", "parameters.", ""].map((section) => section + step.prefix + name),
  ]);
  return node;
}

function controlsFor(context, field, about, node) {
  const { declared, role, path, value, fullName } = field;
  if (declared.kind === "structure") return structureControl(context, field, about, node);
  if (role === "choose") {
    if (field.over === null) return severalValues(context, field, path, value, about);
    const swept = value !== undefined && element("p", { class: "help" }, `Also computed at ${shown(value)}.`);
    return [severalValues(context, field, ["optimize", "over", fullName], field.over, about), swept];
  }
  if (role === "list" || role === "range") return severalValues(context, field, path, value, about);
  if (role === "formula") {
    const write = (expr) => context.edit([set(path, { expr })], TYPING_MS);
    const box = textBox(shown(value.expr), write, {
      id: about.id,
      class: "code",
      "aria-label": `${about.label}, formula`,
    });
    return element("div", { class: "wide-control" }, element("span", { class: "unit" }, "="), box);
  }
  const one = singleValue(context, field, about, node);
  if (role === "fixed") return one;
  return [
    one,
    rangeControl(context, ["uncertain", fullName], field.uncertain, { ...about, hasPoints: false }),
  ];
}

function singleValue(context, field, about, node) {
  const { declared, path, value, parameter, step } = field;
  const write = (text, delay = 0) => context.edit([text ? set(path, text) : remove(path)], delay);
  const attributes = { id: about.id, "aria-label": about.label, "aria-describedby": about.describedBy };
  const byDefault = step.model.inputs[parameter].default;
  if (declared.kind === "text")
    return textControl(context, path, value, { ...attributes, placeholder: shown(byDefault) });
  if (declared.kind === "choice") {
    const current = shown(value ?? byDefault);
    const choices = [...new Set([...(byDefault === null ? [""] : []), ...declared.choices, current])];
    return element(
      "div",
      { class: "wide-control" },
      select(
        choices.map((each) => [each, each || "not given"]),
        current,
        write,
        attributes,
      ),
    );
  }
  const inOwnForm = (text) =>
    field.name === parameter ? text : (inverse(text) ?? { inf: "0", 0: "inf", "0.0": "inf" }[text] ?? "");
  const fallback = field.supplier || byDefault === null ? "" : inOwnForm(byDefault.replace(/\.0$/, ""));
  const control = numberControl(declared, { ...about, value: shown(value), fallback }, write);
  node.answered = ({ supplied }) => {
    const number = supplied[step.prefix + parameter];
    if (typeof number !== "number") return;
    const own = field.name === parameter ? number : 1 / number;
    control.setFallback(String(declared.whole ? own : rounded(own, 4)));
  };
  return control;
}

function severalValues(context, { declared }, path, values, about) {
  if (declared.kind === "choice") {
    return ticks(
      declared.choices.map((each) => [each, each]),
      asList(values),
      about,
      (ticked) => context.edit([set(path, ticked)]),
    );
  }
  return isMapping(values)
    ? rangeControl(context, path, values, about)
    : listControl(context, path, asList(values), about);
}

/** The value that stands for a field when its role changes: what was chosen, or is in the middle. */
function oneValue(context, { declared, fullName, value, over }, node) {
  const chosen = context.answer?.headline.find((figure) => figure.name === fullName && figure.chosen)?.value;
  if (chosen !== undefined && declared.kind !== "structure") {
    return String(typeof chosen === "number" && !declared.whole ? rounded(chosen, 6) : chosen);
  }
  const given = value ?? over;
  if (Array.isArray(given)) return given[Math.floor(given.length / 2)];
  if (isMapping(given) && declared.kind === "number") return given.to ?? declared.some_value;
  const fallback = node.querySelector(".number-control input[type=text]")?.placeholder;
  const usable = [given, fallback, declared.default].find((each) => each && each !== "inf");
  return usable ?? declared.some_value;
}

function helpText({ declared, parameter, name, step }) {
  const rate = step.model.inputs[parameter];
  const meaning = (name === parameter ? declared.meaning : `One over the ${rate.label}`).replace(/\.$/, "");
  return [meaning && `${meaning}. `, declared.kind === "number" && limitsText(declared)];
}

/** The domain in a few words. A limit that nobody would meet is left to the error that states it. */
function limitsText({ low, high, excluded }) {
  const number = (limit) => rounded(limit, 6).toLocaleString("en", { maximumSignificantDigits: 6 });
  const isNotable = (limit) => limit !== null && (limit === 0 || Math.abs(Math.log10(Math.abs(limit))) < 9);
  const lower = isNotable(low) && `${excluded.includes(low) ? "above" : "at least"} ${number(low)}`;
  const upper = isNotable(high) && `${excluded.includes(high) ? "below" : "at most"} ${number(high)}`;
  const text = [lower, upper].filter(Boolean).join(", ");
  return text && element("span", { class: "limits" }, `${capitalized(text)}. `);
}

function otherFormButton(context, field, node) {
  const { otherForm, role, step, byCase } = field;
  if (!otherForm || role !== "fixed" || byCase) return null;
  const change = () => {
    const box = node.querySelector("input[type=text]");
    const other = step.model.inputs[otherForm];
    const edits = [
      set([...step.path, otherForm], inverse(box.value || box.placeholder) ?? other.some_value),
      remove(field.path),
    ];
    context.restructure(edits);
  };
  return button(`Give the ${step.model.inputs[otherForm].label}`, change, {
    class: "link",
    id: `form-${step.prefix}${field.parameter}`,
  });
}
