// The control of a structured parameter: its files, and the ways to look at them or give others.

import { button, element } from "../dom.js";
import { go, state } from "../state.js";
import { chooser } from "../uploads.js";
import { asList, flow, isMapping, remove, set } from "../yaml.js";

export function structureControl(context, field, { id, label }, node) {
  const { declared, step, role, fullName } = field;
  const isSearched = Array.isArray(field.over);
  const path = isSearched ? ["optimize", "over", fullName] : field.path;
  const items = asList(isSearched ? field.over : field.value);
  // A value that the study gives would hide the one that the file supplies.
  const supplied = declared.supplies.flatMap((name) =>
    [name, step.model.inputs[name]?.reciprocal].filter(Boolean),
  );
  const target = (before, after) => ({
    study: context.study.id,
    folder: context.study.folder,
    kind: `${step.model.name}.${field.name}`,
    timeUnit: context.data.time_unit ?? "h",
    path,
    before: before.map(flow),
    after: after.map(flow),
    further: items.length ? [] : supplied.map((name) => remove([...step.path, name])),
  });

  const rows = items.map((item, index) => {
    const value = isMapping(item) ? item : { file: item };
    const preview = () => {
      const replacing = target(items.slice(0, index), items.slice(index + 1));
      state.drop = {
        folder: replacing.folder,
        files: [],
        kind: replacing.kind,
        value: { ...value },
        target: replacing,
      };
      go("file");
    };
    const rest = items.filter((other) => other !== item);
    const drop = () => context.restructure([rest.length ? set(path, rest) : remove(path)]);
    const name = value.file ?? (typeof value.name === "string" ? value.name : "Written out in the YAML");
    return element(
      "li",
      {},
      element("span", { class: value.file ? "file" : "inline" }, name),
      value.file &&
        button("What was read", preview, { class: "link", "aria-label": `What was read from ${name}` }),
      (rest.length > 0 || (!declared.required && !isSearched)) &&
        button("Remove", drop, { class: "link", "aria-label": `Remove ${name}` }),
    );
  });
  node.dropTarget = target(role === "fixed" ? [] : items, []);
  const text = role !== "fixed" ? "Add a file" : items.length ? "Use another file" : "Choose a file";
  return [
    rows.length > 0 && element("ul", { class: "files" }, rows),
    element(
      "p",
      { class: "buttons" },
      chooser(text, { id, target: node.dropTarget, class: "small", "aria-label": `${text}: ${label}` }),
    ),
  ];
}
