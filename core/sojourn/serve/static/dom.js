// Elements are built here and nowhere else, and strings become text nodes. So no name is ever markup.

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) node.setAttribute(name, value);
  }
  return fill(node, ...children);
}

/** Replace a node's children. Arrays are flattened, and empty values left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return node;
}

export function button(text, onclick, attributes = {}) {
  return element("button", { type: "button", onclick, ...attributes }, text);
}

/** A drop-down list of `[value, text]` pairs. */
export function select(options, current, onchange, attributes = {}) {
  const items = options.map(([value, text]) =>
    element("option", { value, selected: value === current }, text),
  );
  const node = element("select", { ...attributes, onchange: () => onchange(node.value) }, items);
  return node;
}

export function textBox(value, oninput, attributes = {}) {
  const plain = { type: "text", autocomplete: "off", spellcheck: "false", value };
  const node = element("input", { ...plain, ...attributes, oninput: () => oninput(node.value.trim()) });
  return node;
}

/** A table that scrolls sideways, as the report's do. `kinds` are the columns' classes. */
export function table(title, headings, rows, kinds = []) {
  const head = headings.map((heading, column) =>
    element("th", { scope: "col", class: kinds[column] }, heading),
  );
  const line = (row) =>
    element(
      "tr",
      {},
      row.map((cell, column) => element("td", { class: kinds[column] }, cell)),
    );
  const parts = [element("thead", {}, element("tr", {}, head)), element("tbody", {}, rows.map(line))];
  const region = { class: "scroll", tabindex: 0, role: "group", "aria-label": title };
  return element("div", region, element("table", {}, parts));
}

/** Run `rebuild`, and give the focus back to the control with the id that had it. */
export function keepingFocus(rebuild) {
  const { id, selectionStart, selectionEnd } = document.activeElement ?? {};
  rebuild();
  const node = id && document.getElementById(id);
  if (!node || node === document.activeElement) return;
  node.closest("details")?.setAttribute("open", "");
  node.focus();
  if (typeof selectionStart === "number") node.setSelectionRange?.(selectionStart, selectionEnd);
}

export function capitalized(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Say something that belongs to no field, such as the progress of an upload. */
export function notify(text, isError = false) {
  const close = isError && button("Dismiss", () => notify(""), { class: "link" });
  fill(document.getElementById("notice"), text && element("p", { class: isError && "failed" }, text, close));
}

export function saveFile(address, name) {
  element("a", { href: address, download: name }).click();
}
