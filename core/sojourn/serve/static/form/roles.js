// The role that a study gives a parameter, and the edits that give it another.

import { asList, isMapping, remove, set } from "../yaml.js";
import { scaled } from "./numbers.js";

export const ROLE_NAMES = {
  fixed: "One value",
  list: "Axis: a list",
  range: "Axis: a range",
  uncertain: "Uncertain",
  choose: "Choose the best",
  formula: "Formula",
};
// A real range with points can be enumerated, and so its optimum proven.
const POINTS_TO_SEARCH = 41;
const POINTS_OF_AXIS = 9;

/** `optimize.over` as a mapping. A bare name has null, which stands for its axis. */
export function searched(data) {
  const entries = asList(data.optimize?.over).flatMap((item) =>
    isMapping(item) ? Object.entries(item) : [[item, null]],
  );
  return new Map(entries);
}

/** One parameter of one step, as the study has it. */
export function describeField(data, step, parameter) {
  const over = searched(data);
  const own = (section, key) =>
    isMapping(section) && Object.hasOwn(section, key) ? section[key] : undefined;
  const inCases = (name) => asList(data.cases).some((each) => own(each, step.prefix + name) !== undefined);
  const isUsed = (name) =>
    own(step.values, name) !== undefined || over.has(step.prefix + name) || inCases(name);
  const forms = [step.model.inputs[parameter].reciprocal, parameter].filter(Boolean);
  const name = forms.find((form) => isUsed(form) || own(data.uncertain, step.prefix + form)) ?? forms[0];
  const fullName = step.prefix + name;
  const field = {
    step,
    parameter,
    name,
    fullName,
    otherForm: forms.find((form) => form !== name),
    declared: step.model.inputs[name],
    path: [...step.path, name],
    value: own(step.values, name),
    over: over.get(fullName),
    uncertain: own(data.uncertain, fullName),
    byCase: inCases(name),
    supplier: Object.values(step.model.inputs).find(
      (input) => input.supplies.includes(parameter) && isUsed(input.name),
    ),
  };
  return { ...field, role: roleOf(field), isUsed: isUsed(name) || field.uncertain !== undefined };
}

function roleOf({ declared, value, over, uncertain }) {
  if (over !== undefined) return "choose";
  if (uncertain !== undefined) return "uncertain";
  if (Array.isArray(value)) return "list";
  if (declared.kind === "number" && isMapping(value)) return "expr" in value ? "formula" : "range";
  return "fixed";
}

export function rolesFor({ declared }) {
  return declared.kind === "number" ? Object.keys(ROLE_NAMES) : ["fixed", "list", "choose"];
}

/** The edits that add or remove one searched name. The goal comes and goes with the search. */
export function searchEdits(context, name, values, model, prefix = "") {
  const { data, study } = context;
  const over = searched(data);
  if (values !== undefined) {
    const goal = study.goal ?? { minimize: prefix + model.outputs[0].name };
    return [
      data.optimize
        ? set(["optimize", "over", name], values)
        : set(["optimize"], { ...goal, over: { [name]: values } }),
    ];
  }
  if (!over.has(name)) return [];
  if (over.size > 1) return [remove(["optimize", "over", name])];
  study.goal = data.optimize;
  return [remove(["optimize"])];
}

/** The edits that give a field another role. `now` is the one value that best stands for it. */
export function roleEdits(context, field, role, now) {
  const { fullName, step } = field;
  // A role gets back the values that it last had, so stepping through the roles by keyboard loses nothing.
  context.study.roles ??= {};
  const earlier = { ...context.study.roles[fullName], [field.role]: pickValues(field) };
  context.study.roles[fullName] = earlier;
  const nominal = earlier.fixed?.value ?? earlier.uncertain?.value ?? now;
  const { value, over, uncertain } = earlier[role] ?? firstValues(field, role, nominal);
  const edits = [
    value === undefined ? remove(field.path) : set(field.path, value),
    ...searchEdits(context, fullName, over, step.model, step.prefix),
  ];
  if (uncertain !== undefined) edits.push(set(["uncertain", fullName], uncertain));
  else if (field.uncertain !== undefined) {
    edits.push(remove(["uncertain", fullName]));
    if (Object.keys(context.data.uncertain).length === 1) edits.push(remove(["sensitivity"]));
  }
  // A section goes with its last key, so additions come first.
  return edits.sort((a, b) => (a.yaml === null) - (b.yaml === null));
}

function pickValues({ value, over, uncertain }) {
  return { value, over, uncertain };
}

/** Values around `now`, for a role that the field has not had before. */
function firstValues(field, role, now) {
  const { declared } = field;
  const isNumber = declared.kind === "number";
  const listed = [field.over, field.value].find(Array.isArray);
  const span = (factor, points) => {
    const [from, to] = scaled(declared, now, [1 / factor, factor]);
    return points ? { from, to, points } : { from, to };
  };
  const several = () => {
    if (isNumber) return [...new Set(scaled(declared, now, [0.5, 1, 2]))];
    return declared.choices.length ? declared.choices : [now];
  };
  switch (role) {
    case "list":
      return { value: listed ?? several() };
    case "range":
      return { value: span(2, POINTS_OF_AXIS) };
    case "uncertain":
      return { value: now, uncertain: span(1.4) };
    case "formula":
      return { value: { expr: now } };
    case "choose":
      return { over: isNumber ? span(4, declared.whole ? 0 : POINTS_TO_SEARCH) : (listed ?? several()) };
    default:
      return { value: now };
  }
}
