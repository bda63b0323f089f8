// The first screen: a place to drop a file, and each model's question with its worked example.

import { button, element, fill } from "../dom.js";
import { catalogue, openStudy, state } from "../state.js";
import { chooser } from "../uploads.js";
import { questionOf } from "../yaml.js";

export function showQuestions(screen) {
  document.title = "Sojourn";
  const own = state.studies.filter((study) => study.isOwn || study.pins.length);
  const resume = (study) =>
    card(questionOf(study.text) || study.name, "", `${study.name}.yaml`, () => openStudy(study));
  const example = (model) => {
    const summary = model.summary === model.question ? "" : model.summary;
    return card(model.question, summary, model.name, () =>
      openStudy({ name: model.name, text: model.example }),
    );
  };
  const broken = Object.entries(catalogue.broken).map(
    ([name, why]) => `The plugin ${name} did not load: ${why}`,
  );
  fill(
    screen,
    element("h1", { tabindex: -1 }, "What do you need to decide?"),
    element(
      "p",
      { class: "lead" },
      "Start from your own records, or from a worked example. Then move a slider, and see the decision move.",
    ),
    dropZone(),
    broken.length > 0 &&
      element(
        "ul",
        { class: "notes" },
        broken.map((text) => element("li", {}, text)),
      ),
    own.length > 0 && [
      element("h2", {}, "Where you left off"),
      element("ul", { class: "cards" }, own.map(resume)),
    ],
    element("h2", {}, "Worked examples"),
    element("ul", { class: "cards" }, catalogue.models.map(example)),
  );
}

export function card(question, summary, name, open, attributes = {}) {
  const parts = [
    element("span", { class: "question" }, question),
    summary && element("span", { class: "summary" }, summary),
    element("code", {}, name),
  ];
  return element("li", {}, button(parts, open, { class: "card", ...attributes }));
}

function dropZone() {
  const inputs = catalogue.models.flatMap((model) => Object.values(model.inputs));
  const kinds = new Set(inputs.filter((input) => input.has_preview).map((input) => input.label));
  const readable = new Intl.ListFormat("en", { type: "disjunction" }).format([
    ...kinds,
    "study",
    "other file that a model reads",
  ]);
  return element(
    "section",
    { class: "drop", "aria-labelledby": "drop-title" },
    element("h2", { id: "drop-title" }, "Drop your file here"),
    element("p", {}, `Any ${readable}. It stays on this machine.`),
    element(
      "p",
      { class: "buttons" },
      chooser("Choose files", { class: "primary" }),
      chooser("Choose a folder", { folder: true }),
    ),
  );
}
