// The form of a study, built from its models' declarations.
//
// A control that edits a value keeps itself up to date. The form is built anew only when its shape changes,
// so that a slider is never replaced under the pointer.

import { capitalized, element, fill, keepingFocus, select } from "../dom.js";
import { models } from "../state.js";
import { isMapping, remove, set, shown } from "../yaml.js";
import { textControl, ticks } from "./controls.js";
import { fieldElement } from "./field.js";
import { goalElement, row } from "./goal.js";
import { describeField, searchEdits, searched } from "./roles.js";

const TIME_UNITS = ["ms", "s", "min", "h", "d", "week", "month", "year"];

export class Form {
  #isOutdated = true;
  #focusNext = null;
  #opened = new Set();
  data = null;
  answer = null;
  examples = [];

  constructor(runner) {
    this.runner = runner;
    this.study = runner.study;
    this.root = element("form", {
      id: "inputs",
      "aria-label": "Inputs",
      onsubmit: (event) => event.preventDefault(),
    });
  }

  edit(edits, delay = 0) {
    this.runner.edit(edits, delay);
  }

  /** Make edits that change the form's shape, and then perhaps focus the control with an id. */
  restructure(edits, focus = null) {
    this.#focusNext = focus;
    this.invalidate();
    this.runner.edit(edits);
  }

  invalidate() {
    this.#isOutdated = true;
  }

  update({ data, examples }, isCurrent) {
    Object.assign(this, { data, examples });
    this.root.inert = data === null;
    if (!isCurrent || !this.#isOutdated || data === null) return;
    this.#isOutdated = false;
    keepingFocus(() => fill(this.root, this.#sections()));
    if (this.#focusNext) document.getElementById(this.#focusNext)?.focus();
    this.#focusNext = null;
  }

  answered(answer) {
    this.answer = answer;
    this.showError({});
    for (const node of this.root.querySelectorAll(".field")) node.answered?.(answer);
  }

  /** Put an error at its field. Returns the field's first control, if there is such a field. */
  showError({ key, message }) {
    const fields = [...this.root.querySelectorAll(".field")];
    const fit = (node) =>
      Math.max(0, ...node.errorKeys.filter((own) => isWithin(key, own)).map((own) => own.length));
    const faulty = fields.filter(fit).sort((a, b) => fit(b) - fit(a))[0];
    for (const node of fields.filter((each) => each === faulty || each.classList.contains("invalid"))) {
      node.classList.toggle("invalid", node === faulty);
      fill(node.querySelector(".error"), node === faulty && message);
      for (const box of node.querySelectorAll("input[type=text]"))
        box.setAttribute("aria-invalid", node === faulty);
    }
    faulty?.closest("details")?.setAttribute("open", "");
    if (faulty?.contains(document.activeElement)) faulty.scrollIntoView({ block: "nearest" });
    return faulty?.querySelector("input[type=text], select:not(.role), button");
  }

  /** The study's steps. A study of one model has one, with no name. */
  steps() {
    const { steps, model, parameters } = this.data;
    const describe = (name, section, path) => ({
      name,
      prefix: name && `${name}.`,
      model: models.get(section?.model),
      values: section?.parameters,
      path,
    });
    const all = isMapping(steps)
      ? Object.entries(steps).map(([name, section]) => describe(name, section, ["steps", name, "parameters"]))
      : [describe("", { model, parameters }, ["parameters"])];
    return all.filter((step) => step.model);
  }

  step(name) {
    return this.steps().find((step) => step.name === name);
  }

  #sections() {
    const steps = this.steps();
    if (!steps.length)
      return element("p", { class: "remark" }, "The form appears once the YAML names a model.");
    const { optimize, cases, derived } = this.data;
    return [
      steps.map((step, index) => this.#stepSection(step, index)),
      cases !== undefined && this.#casesSection(steps[0]),
      isMapping(derived) && this.#derivedSection(),
      isMapping(optimize) && goalElement(this, this.#quantities(steps, true)),
      this.#settingsSection(steps),
    ];
  }

  #stepSection(step, index) {
    const fields = step.model.parameters.map((name) => describeField(this.data, step, name));
    const isMain = (field) =>
      field.isUsed ||
      field.supplier ||
      (field.declared.kind === "structure" && field.declared.supplies.length > 0);
    const order = (field) =>
      field.declared.kind === "structure" ? (field.isUsed ? 0 : 3) : field.isUsed ? 1 : 2;
    const main = fields.filter(isMain).sort((a, b) => order(a) - order(b));
    const more = fields.filter((field) => !isMain(field));
    const draw = (field) => fieldElement(this, field);
    return element(
      "fieldset",
      {},
      element("legend", {}, step.name ? `Step ${index + 1}: ${step.name}` : "Inputs"),
      step.name &&
        element("p", { class: "remark" }, element("code", {}, step.model.name), ` · ${step.model.summary}`),
      main.map(draw),
      more.length > 0 && this.#folded(`more-${step.name}`, `More inputs (${more.length})`, more.map(draw)),
    );
  }

  #casesSection(step) {
    const { cases } = this.data;
    const names = Array.isArray(cases)
      ? cases.map((each, index) => shown(each?.name ?? `case ${index + 1}`))
      : [shown(cases)];
    const roles = [
      ["list", "Compare them"],
      ["choose", "Choose the best"],
    ];
    const change = (role) =>
      this.restructure(
        searchEdits(this, "case", role === "choose" ? "all" : undefined, step.model, step.prefix),
      );
    const control = select(roles, searched(this.data).has("case") ? "choose" : "list", change, {
      id: "cases",
      "aria-label": "Cases",
    });
    const help = element("p", { class: "help" }, `${names.join(", ")}. Their values are in the YAML.`);
    return element(
      "fieldset",
      {},
      element("legend", {}, "Cases"),
      row(["cases"], "cases", element("div", { class: "wide-control" }, control), help),
    );
  }

  #derivedSection() {
    const rows = Object.entries(this.data.derived).map(([name, formula]) => {
      const id = `derived-${name}`;
      const control = textControl(this, ["derived", name], formula, { id, class: "code" });
      return row([`derived.${name}`], id, element("label", { class: "name", for: id }, name), control);
    });
    return element("fieldset", {}, element("legend", {}, "Derived"), rows);
  }

  #settingsSection(steps) {
    const { time_unit: unit = "h", outputs, currency } = this.data;
    const units = [...new Set([...TIME_UNITS, shown(unit)])].map((each) => [each, each]);
    const unitControl = select(units, unit, (wanted) => this.restructure([set(["time_unit"], wanted)]), {
      id: "time-unit",
    });
    const names = [...this.#quantities(steps, false)].map(([name, { label }]) => [name, capitalized(label)]);
    const chosen = typeof outputs === "string" ? [outputs] : Array.isArray(outputs) ? outputs : [];
    const choose = (ticked) => this.edit([ticked.length ? set(["outputs"], ticked) : remove(["outputs"])]);
    const labelled = (key, id, text, ...children) =>
      row([key], id, element("label", { class: "name", for: id }, text), children);
    const help = (text) => element("p", { class: "help" }, text);
    const currencyControl = textControl(this, ["currency"], currency, {
      id: "currency",
      placeholder: "money",
      onchange: () => this.restructure([]),
    });
    return this.#folded("settings", "Units and outputs", [
      labelled(
        "time_unit",
        "time-unit",
        "Unit of time",
        element("div", { class: "wide-control" }, unitControl),
        help("Of outputs, and of every number that has no unit of its own."),
      ),
      labelled("currency", "currency", "Currency", currencyControl),
      row(
        ["outputs"],
        "outputs",
        element("span", { class: "name" }, "Outputs"),
        help("With none ticked, the model's usual ones."),
        ticks(names, chosen, { id: "output", label: "Outputs" }, choose),
      ),
    ]);
  }

  /** The outputs and derived names, and with `withInputs` the numbers that the study uses, by full name. */
  #quantities(steps, withInputs) {
    const found = new Map();
    for (const name of Object.keys(isMapping(this.data.derived) ? this.data.derived : {}))
      found.set(name, { label: name.replaceAll("_", " "), unit: "" });
    for (const step of steps) {
      const fields = withInputs
        ? step.model.parameters.map((name) => describeField(this.data, step, name))
        : [];
      const numbers = fields
        .filter((field) => field.isUsed && field.declared.kind === "number")
        .map((field) => field.declared);
      for (const each of [...step.model.outputs, ...numbers]) {
        found.set(step.prefix + each.name, {
          ...each,
          label: step.name ? `${each.label} (${step.name})` : each.label,
        });
      }
    }
    return found;
  }

  #folded(key, title, children) {
    const ontoggle = () => (node.open ? this.#opened.add(key) : this.#opened.delete(key));
    const node = element(
      "details",
      { open: this.#opened.has(key), ontoggle },
      element("summary", {}, title),
      children,
    );
    return node;
  }
}

function isWithin(key, own) {
  return key === own || (Boolean(key?.startsWith(own)) && ".[".includes(key[own.length]));
}
