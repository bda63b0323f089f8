// A study: its form, its answer and its YAML, side by side.

import { AnswerView } from "../answer/answer.js";
import { messages } from "../api.js";
import { button, element, fill, notify, saveFile } from "../dom.js";
import { Form } from "../form/form.js";
import { Runner } from "../runner.js";
import { state } from "../state.js";
import { questionOf } from "../yaml.js";

const TYPING_MS = 400;

export function showStudy(screen) {
  const view = new StudyView(screen, state.studies[0]);
  return () => view.close();
}

class StudyView {
  constructor(screen, study) {
    this.runner = new Runner(study, this);
    this.form = new Form(this.runner);
    this.result = new AnswerView(this.runner, {
      restore: (text) => this.#replaceText(text, 0),
      exportPart: (part) => this.#export(part),
    });
    this.title = element("h1", { tabindex: -1 });
    this.fileName = element("label", { for: "yaml" });
    this.command = element("code", {});
    const oninput = () => this.#replaceText(this.yaml.value, TYPING_MS);
    this.yaml = element(
      "textarea",
      { id: "yaml", spellcheck: "false", wrap: "off", autocapitalize: "off", oninput },
      study.text,
    );
    this.exports = [
      button("Report", () => this.#export("report")),
      button("CSV", () => this.#export(this.result.mainPart)),
    ];
    this.#showName(study);

    const remark = element(
      "p",
      { class: "remark" },
      "Edit it here, or download it and put its files beside it. ",
      this.command,
      " gives the same numbers.",
    );
    const source = element(
      "section",
      { id: "source", "aria-label": "The study as YAML" },
      this.fileName,
      this.yaml,
      remark,
    );
    const skip = button("Skip to the inputs", () => this.form.root.querySelector("input, select")?.focus(), {
      class: "skip",
    });
    fill(
      screen,
      element("div", { id: "outcome" }, this.title, skip, this.result.root),
      this.form.root,
      source,
      this.result.ticker,
    );
    const downloads = [button("YAML", () => this.#saveYaml()), ...this.exports];
    fill(
      document.getElementById("actions"),
      element("div", { role: "group", "aria-label": "Download" }, element("span", {}, "Download"), downloads),
    );
    this.runner.run();
  }

  close() {
    this.runner.cancel();
    this.result.close();
  }

  outdated() {
    this.result.outdated();
    for (const each of this.exports) each.disabled = true;
  }

  study(study, isCurrent) {
    if (this.yaml.value !== study.text) this.yaml.value = study.text;
    this.#showName(study);
    this.form.update(study, isCurrent);
  }

  progress(progress) {
    // Work has begun, so the inputs were accepted.
    this.form.showError({});
    this.result.progress(progress);
  }

  async answer(answer, study, isCurrent) {
    if (isCurrent()) this.form.answered(answer);
    await this.result.show(answer, study, isCurrent);
    for (const each of this.exports) each.disabled = !isCurrent();
  }

  error(error) {
    this.result.fail(error.text, this.form.showError(error));
  }

  #showName({ name, text }) {
    fill(this.title, questionOf(text) || name);
    fill(this.fileName, `${name}.yaml`);
    fill(this.command, `sojourn run ${name}.yaml`);
    document.title = `${this.title.textContent} · Sojourn`;
  }

  #replaceText(text, delay) {
    this.form.invalidate();
    this.runner.replaceText(text, delay);
  }

  async #saveYaml() {
    const address = URL.createObjectURL(new Blob([await this.runner.text()], { type: "application/yaml" }));
    saveFile(address, `${this.runner.study.name}.yaml`);
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  }

  async #export(part) {
    const { folder, name, text } = this.runner.study;
    // The study is named after the user's own file, which may be a CSV too and must not be replaced.
    const ending = part === "report" ? "-report.html" : `-${part}.csv`;
    notify(`Writing ${name}${ending}…`);
    for await (const { file, error } of messages("/api/study", { folder, name, text, part })) {
      if (file) saveFile(`/api/exports/${file}`, name + ending);
      if (file || error) notify(error?.text, Boolean(error));
    }
  }
}
