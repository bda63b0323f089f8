// The objectives and constraints of a search.

import { button, capitalized, element, select, textBox } from "../dom.js";
import { asList, remove, set, shown } from "../yaml.js";
import { numberControl, TYPING_MS, unitText } from "./controls.js";
import { quantity, rounded } from "./numbers.js";

const LIMIT = /^\s*([\w.]+)\s*(<=|>=)\s*(.+?)\s*$/;
const FORMULA = "a formula…";
const SENSES = [
  ["minimize", "Minimise"],
  ["maximize", "Maximise"],
];
const SIGNS = [
  ["<=", "at most"],
  [">=", "at least"],
];

/** `quantities` has the declaration of each output and number, by its full name. */
export function goalElement(context, quantities) {
  const { optimize } = context.data;
  const objectives = SENSES.flatMap(([sense]) =>
    asList(optimize[sense]).map((text) => ({ sense, text: shown(text) })),
  );
  const constraints = asList(optimize.subject_to).map(shown);
  const options = [...quantities].map(([name, { label }]) => [name, capitalized(label)]);

  const objectiveEdits = () =>
    SENSES.map(([sense]) => {
      const texts = objectives.filter((each) => each.sense === sense).map((each) => each.text);
      return texts.length
        ? set(["optimize", sense], texts.length > 1 ? texts : texts[0])
        : remove(["optimize", sense]);
    });
  const constraintEdits = () => [
    constraints.length ? set(["optimize", "subject_to"], constraints) : remove(["optimize", "subject_to"]),
  ];

  const objectiveRow = (objective, index) => {
    const change = (changes, delay) => {
      Object.assign(objective, changes);
      context.edit(objectiveEdits(), delay);
    };
    const id = `objective-${index}`;
    const formula = () =>
      textBox(objective.text, (text) => change({ text }, TYPING_MS), {
        id,
        class: "code",
        "aria-label": "Objective",
      });
    const pick = (text) => {
      if (text !== FORMULA) return change({ text });
      const box = formula();
      control.replaceWith(box);
      return box.focus();
    };
    const control = quantities.has(objective.text)
      ? select([...options, [FORMULA, FORMULA]], objective.text, pick, { id, "aria-label": "Objective" })
      : formula();
    const drop = () => {
      objectives.splice(index, 1);
      context.restructure(objectiveEdits(), "add-objective");
    };
    const sense = select(SENSES, objective.sense, (wanted) => change({ sense: wanted }), {
      id: `${id}-sense`,
      class: "short",
      "aria-label": "Direction",
    });
    return row(
      [`optimize.${objective.sense}`],
      id,
      element(
        "div",
        { class: "wide-control" },
        sense,
        control,
        objectives.length > 1 && removal("objective", drop),
      ),
    );
  };

  const constraintRow = (text, index) => {
    const id = `constraint-${index}`;
    const keys = [
      `optimize.subject_to[${index}]`,
      ...(constraints.length === 1 ? ["optimize.subject_to"] : []),
    ];
    const drop = removal("constraint", () => {
      constraints.splice(index, 1);
      context.restructure(constraintEdits(), "add-constraint");
    });
    const write = (written, delay) => {
      constraints[index] = written;
      context.edit(constraintEdits(), delay);
    };
    let [, name, sign, limit] = LIMIT.exec(text) ?? [];
    if (!quantities.has(name) || !quantity(limit) || /[*+()]/.test(limit)) {
      const box = textBox(text, (typed) => write(typed, TYPING_MS), {
        id,
        class: "code",
        "aria-label": "Constraint",
      });
      return row(keys, id, element("div", { class: "wide-control" }, box, drop));
    }
    const declared = quantities.get(name);
    const rename = (wanted) => {
      constraints[index] = `${wanted} ${sign} ${limitFor(context, wanted) ?? limit}`;
      context.restructure(constraintEdits());
    };
    const resign = (wanted) => {
      sign = wanted;
      write(`${name} ${sign} ${limit}`);
    };
    const domain = {
      low: declared.percent ? 0 : null,
      high: declared.percent ? 1 : null,
      excluded: [],
      whole: declared.whole,
    };
    const about = {
      id,
      label: `Limit of ${declared.label}`,
      value: limit,
      unit: unitText(declared.unit, context.data),
    };
    const control = numberControl(domain, about, (typed, delay) => {
      limit = typed;
      write(`${name} ${sign} ${limit}`, delay);
    });
    const subject = select(options, name, rename, { id: `${id}-name`, "aria-label": "What is limited" });
    const side = select(SIGNS, sign, resign, {
      id: `${id}-sign`,
      class: "short",
      "aria-label": "Side of the limit",
    });
    return row(keys, id, element("div", { class: "wide-control" }, subject, side, drop), control);
  };

  const unused = () => {
    const used = [
      ...objectives.map((each) => each.text),
      ...constraints.map((each) => LIMIT.exec(each)?.[1]),
    ];
    const computed = context.answer?.outputs ?? [];
    return (
      [...computed, ...quantities.keys()].find((name) => !used.includes(name) && quantities.has(name)) ??
      used[0]
    );
  };
  const addConstraint = () => {
    constraints.push(`${unused()} <= ${limitFor(context, unused()) ?? 1}`);
    context.restructure(constraintEdits(), `constraint-${constraints.length - 1}-name`);
  };
  const addObjective = () => {
    objectives.push({ sense: "minimize", text: unused() });
    context.restructure(objectiveEdits());
  };
  const additions = [
    button("Add a constraint", addConstraint, { id: "add-constraint", class: "link" }),
    button("Add an objective", addObjective, { id: "add-objective", class: "link" }),
  ];
  return element(
    "fieldset",
    {},
    element("legend", {}, "Goal"),
    objectives.map(objectiveRow),
    constraints.map(constraintRow),
    row(["optimize"], "goal", element("p", { class: "buttons" }, additions)),
  );
}

/** A quantity's present value, which is a natural first limit for it. */
function limitFor(context, name) {
  const value = context.answer?.values[name];
  return typeof value === "number" ? rounded(value, 3) : undefined;
}

function removal(what, action) {
  return button("×", action, { class: "remove", "aria-label": `Remove this ${what}` });
}

export function row(errorKeys, id, ...children) {
  const node = element(
    "div",
    { class: "field" },
    children,
    element("p", { id: `${id}-error`, class: "error" }),
  );
  return Object.assign(node, { errorKeys });
}
