// What was read from a file and what was dropped, the keywords that correct that, and the questions it opens.

import { messages } from "../api.js";
import { button, capitalized, element, fill, keepingFocus, select, table, textBox } from "../dom.js";
import { openStudy, save, state } from "../state.js";
import { chooser } from "../uploads.js";
import { flow, shown, typed } from "../yaml.js";
import { card } from "./questions.js";

const TYPING_MS = 300;
// Those of every file, whatever it holds.
const FILE_OPTIONS = [
  { name: "encoding", label: "encoding", meaning: "Such as cp1251", choices: [] },
  { name: "sheet", label: "sheet of a workbook", meaning: "", choices: [] },
  { name: "decimal", label: "decimal mark", meaning: "", choices: [".", ","] },
];

export function showFile(screen) {
  const view = new FileView(screen, state.drop);
  view.read();
  return () => view.stop();
}

class FileView {
  #controller = null;
  #timer = 0;
  #formBuiltFor = "";
  #preview = null;

  constructor(screen, drop) {
    this.drop = drop;
    this.kind = element("p", { class: "kicker" }, "Reading…");
    this.title = element("h1", { tabindex: -1 }, drop.value?.file ?? drop.files.slice(0, 3).join(", "));
    this.found = element("section", { id: "found", "aria-label": "What was read" });
    this.keywords = element("form", {
      class: "panel",
      "aria-label": "Corrections",
      onsubmit: (event) => event.preventDefault(),
    });
    this.next = element("section", { id: "next", "aria-label": "Questions" });
    this.root = element("div", { id: "reading" }, this.found, this.keywords, this.next);
    this.keywords.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target.type === "text") this.#proceed(0);
    });
    document.title = `${this.title.textContent} · Sojourn`;
    fill(screen, this.kind, this.title, this.root);
  }

  stop() {
    clearTimeout(this.#timer);
    this.#controller?.abort();
  }

  read(delay = 0) {
    this.stop();
    save();
    this.#preview = null;
    this.wanted = null;
    this.root.dataset.state = "working";
    this.#timer = setTimeout(() => this.#ask(), delay);
  }

  async #ask() {
    const { folder, files, kind, value, target } = this.drop;
    const entries = Object.entries(value ?? {}).map(
      ([key, item]) => `${flow(key)}: ${key === "file" ? JSON.stringify(item) : typed(shown(item))}`,
    );
    const body = {
      folder,
      files,
      kind,
      value: value ? `{${entries.join(", ")}}` : "",
      time_unit: target?.timeUnit ?? "h",
    };
    this.#controller = new AbortController();
    for await (const { preview, error } of messages("/api/preview", body, this.#controller.signal)) {
      if (error) this.#fail(error.text);
      else if (preview.study) {
        history.replaceState(null, "", "#study");
        openStudy({ ...preview.study, folder, isOwn: true });
      } else this.#show(preview);
    }
  }

  #fail(text) {
    this.root.dataset.state = "error";
    fill(this.kind, "Not read");
    fill(this.found, element("p", { class: "problem", role: "alert" }, text));
    fill(this.next);
  }

  #show(preview) {
    this.#preview = preview;
    Object.assign(this.drop, { kind: preview.kind, value: this.drop.value ?? preview.value });
    save();
    fill(this.kind, preview.problem ? `Not yet readable as ${preview.label}` : `Read as ${preview.label}`);
    fill(this.title, preview.value.file);
    fill(this.found, findings(preview));
    const key = JSON.stringify([preview.kind, preview.value.file, preview.keywords, preview.problem]);
    const isFirst = !this.#formBuiltFor;
    if (key !== this.#formBuiltFor) keepingFocus(() => fill(this.keywords, this.#form(preview)));
    this.#formBuiltFor = key;
    keepingFocus(() => fill(this.next, this.#questions(preview)));
    this.root.dataset.state = preview.problem ? "error" : "ready";
    if (this.wanted !== null) this.#proceed(this.wanted);
    else if (isFirst && preview.lacking.length)
      document.getElementById(`keyword-${preview.lacking[0]}`).focus({ preventScroll: true });
  }

  #form(preview) {
    const { drop } = this;
    const restart = (changes) => {
      Object.assign(drop, changes);
      this.read();
    };
    const labelled = (text, id, control) =>
      element("div", { class: "keyword" }, element("label", { for: id }, text), control);
    const kinds = preview.kinds.map((kind) => [kind.name, kind.label]);
    const files = drop.files.map((name) => [name, name]);
    const isMain = (keyword) =>
      keyword.required ||
      keyword.default !== null ||
      keyword.name in drop.value ||
      isBlamed(keyword, preview);
    const more = [...preview.keywords.filter((keyword) => !isMain(keyword)), ...FILE_OPTIONS];
    const isOpen = this.keywords.querySelector("details")?.open;
    const added = { ...drop.target, folder: drop.folder, earlier: drop.files };
    return [
      element("h2", {}, "Check and correct"),
      preview.keywords.filter(isMain).map((keyword) => this.#keyword(keyword, isBlamed(keyword, preview))),
      !drop.target &&
        labelled(
          "Read it as",
          "kind",
          select(kinds, preview.kind, (kind) => restart({ kind, value: null }), { id: "kind" }),
        ),
      files.length > 1 &&
        labelled(
          "Main file",
          "main",
          select(files, preview.value.file, (file) => restart({ value: { file } }), { id: "main" }),
        ),
      element(
        "details",
        { open: Boolean(isOpen) },
        element("summary", {}, "More settings"),
        more.map((keyword) => this.#keyword(keyword)),
      ),
      chooser("Add files that belong with it", { target: added, class: "link" }),
    ];
  }

  #keyword(keyword, isAtFault = false) {
    const id = `keyword-${keyword.name}`;
    const current = shown(this.drop.value[keyword.name]);
    const change = (text, delay) => {
      if (text) this.drop.value[keyword.name] = text;
      else delete this.drop.value[keyword.name];
      this.read(delay);
    };
    const attributes = { id, "aria-describedby": keyword.meaning ? `${id}-help` : null };
    const automatic = ["", keyword.default && !current ? `${keyword.default} (found)` : "automatic"];
    const choices = [...new Set([...keyword.choices, current])]
      .filter(Boolean)
      .map((choice) => [choice, choice]);
    const control = keyword.choices.length
      ? select([automatic, ...choices], current, (text) => change(text, 0), attributes)
      : textBox(current, (text) => change(text, TYPING_MS), {
          ...attributes,
          required: keyword.required,
          placeholder: shown(keyword.default),
        });
    return element(
      "div",
      { class: `keyword${keyword.required ? " needed" : ""}${isAtFault ? " blamed" : ""}` },
      element("label", { for: id }, capitalized(keyword.label)),
      control,
      keyword.meaning && element("p", { id: `${id}-help`, class: "help" }, keyword.meaning),
    );
  }

  #questions(preview) {
    if (preview.problem) return [];
    const lacking = preview.keywords.filter((keyword) => preview.lacking.includes(keyword.name));
    const offset = this.drop.target ? 1 : 0;
    const cards = preview.questions.map(({ question, model }, index) =>
      card(question, "", model, () => this.#proceed(index + offset), { id: `question-${index}` }),
    );
    const use = button("Use it in this study", () => this.#proceed(0), { class: "primary", id: "use" });
    return [
      offset > 0 && element("p", { class: "buttons" }, use, element("a", { href: "#study" }, "Go back")),
      element("h2", {}, offset ? "Or ask a new question of it" : "Go on to a decision"),
      lacking.map((keyword) => element("p", { class: "needs" }, `First fill in: ${keyword.label}.`)),
      element("ul", { class: "cards" }, cards),
    ];
  }

  /** Take the way on with this index, as soon as the file has been read with the latest keywords. */
  #proceed(index) {
    const preview = this.#preview;
    const { target, folder } = this.drop;
    this.wanted = preview ? null : index;
    if (!preview || preview.problem) return;
    if (preview.lacking.length) {
      document.getElementById(`keyword-${preview.lacking[0]}`).focus();
    } else if (target && index === 0) {
      const items = [...target.before, preview.written, ...target.after];
      const yaml = items.length > 1 ? `[${items.join(", ")}]` : items[0];
      const study = state.studies.find((each) => each.id === target.study) ?? state.studies[0];
      study.edits.push({ path: target.path, yaml }, ...target.further);
      study.isOwn = true;
      openStudy(study);
    } else {
      openStudy({
        name: preview.name,
        text: preview.questions[index - (target ? 1 : 0)].text,
        folder,
        isOwn: true,
      });
    }
  }
}

/** Whether the problem names a keyword, as in "name it with log.end". */
function isBlamed(keyword, { problem, kind }) {
  return problem.split(/[^\w.]+|\.(?!\w)/).includes(`${kind.split(".").pop()}.${keyword.name}`);
}

function findings({ problem, facts, dropped, notes, columns, rows, lines }) {
  const fact = ([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text));
  const counts = dropped.map(([reason, count]) => [count.toLocaleString("en"), reason]);
  const hasAccount = !problem && facts.length > 0;
  return [
    problem && element("p", { class: "problem", role: "alert" }, problem),
    facts.length > 0 && element("dl", { class: "facts" }, facts.map(fact)),
    notes.length > 0 &&
      element(
        "ul",
        { class: "notes" },
        notes.map((note) => element("li", {}, note)),
      ),
    counts.length > 0 && [
      element("h2", {}, "Left out"),
      table("Left out", ["rows", "reason"], counts, ["number", "wraps"]),
    ],
    hasAccount &&
      !counts.length &&
      !notes.length &&
      element("p", { class: "remark" }, "Nothing was left out."),
    rows.length + lines.length > 0 && element("h2", {}, "How it begins"),
    rows.length > 0 && table("First rows", columns, rows),
    lines.length > 0 && element("pre", { tabindex: 0 }, lines.join("\n")),
  ];
}
