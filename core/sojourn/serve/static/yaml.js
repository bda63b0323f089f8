// A study's values reach the page as lists, mappings and texts. These write them back as YAML.

const PLAIN = /^(?:[-+]?\.?\w)(?:[\w ./+-]*[\w.])?$/;

export function isMapping(value) {
  return value !== null && typeof value === "object" && !Array.isArray(value);
}

export function flow(value) {
  if (Array.isArray(value)) return `[${value.map(flow).join(", ")}]`;
  if (isMapping(value)) {
    const entries = Object.entries(value).map(([key, item]) => `${flow(key)}: ${flow(item)}`);
    return `{${entries.join(", ")}}`;
  }
  if (value === null) return "null";
  return PLAIN.test(value) ? String(value) : JSON.stringify(String(value));
}

/** What a user typed in a box, which may be a list or a mapping already. */
export function typed(text) {
  return /^[[{]/.test(text) ? text : flow(text);
}

/** A value as a box shows it. */
export function shown(value) {
  return typeof value === "object" && value !== null ? flow(value) : (value ?? "");
}

export function asList(value) {
  if (Array.isArray(value)) return value;
  return value === undefined || value === null ? [] : [value];
}

export function set(path, value) {
  return { path, yaml: flow(value) };
}

export function remove(path) {
  return { path, yaml: null };
}

/** The question in the comment that opens a study's text. */
export function questionOf(text) {
  const comment = (text.trimStart().match(/^(?:#.*\n){1,5}/)?.[0] ?? "").replace(/^[# ]+/gm, "");
  const end = comment.indexOf("?");
  return end < 0 ? comment.split("\n")[0] : comment.slice(0, end + 1).replaceAll("\n", " ");
}
