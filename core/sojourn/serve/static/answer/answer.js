// The answer: its verdict, headline figures, sentences, figures and tables.
//
// `data-state` is "ready" only while all of it belongs to the inputs on screen. From the first change it is
// "outdated", and fades. If no answer follows soon it is "working", and is hidden.

import { button, capitalized, element, fill, keepingFocus, table } from "../dom.js";
import { save } from "../state.js";
import { ChartView } from "./charts.js";
import { comparison, MAX_PINS, scenarioOf } from "./pins.js";

// A timer, since a CSS transition costs frames at every move, even when the answer comes before it shows.
const FADE_AFTER_MS = 120;
const HIDE_AFTER_MS = 450;
// The figures below the first wait for a slider to rest.
const REST_MS = 200;
const PART_NAMES = {
  best: "the optima",
  front: "the front",
  grid: "the whole grid",
  sensitivity: "the sensitivity",
};

export class AnswerView {
  #charts = new Map();
  #fadeTimer = 0;
  #hideTimer = 0;
  #restTimer = 0;
  #latest = null;
  #isClosed = false;
  mainPart = "grid";

  constructor(runner, actions) {
    this.runner = runner;
    this.actions = actions;
    this.verdict = element("p", { id: "verdict", role: "status" });
    this.pin = button("Pin this scenario", () => this.#pin(), { id: "pin", class: "small" });
    this.bar = element("progress", { "aria-label": "Progress" });
    this.stage = element("span", {});
    const cancel = button("Cancel", () => this.#cancel(), { id: "cancel", class: "small" });
    this.working = element("div", { class: "working" }, this.bar, this.stage, cancel);
    this.failure = element("div", { id: "failure", role: "alert" });
    const parts = ["summary", "main-chart", "comparison", "details", "more-charts", "assumptions"];
    this.parts = Object.fromEntries(parts.map((id) => [id, element("div", { id })]));
    const body = element("div", { class: "body" }, Object.values(this.parts));
    const status = element("div", { class: "status" }, this.verdict, this.working, this.pin);
    this.root = element("section", { id: "answer", "aria-label": "Answer" }, status, this.failure, body);
    // On a phone the answer is out of sight while a slider moves, so this repeats its gist.
    this.ticker = element("p", { id: "ticker", "aria-hidden": "true" });
  }

  close() {
    this.#isClosed = true;
    clearTimeout(this.#hideTimer);
    clearTimeout(this.#restTimer);
    for (const chart of this.#charts.values()) chart.close();
  }

  outdated() {
    clearTimeout(this.#restTimer);
    fill(this.failure);
    if (this.root.dataset.state === "working") return;
    const hasAnswer = ["ready", "outdated"].includes(this.root.dataset.state);
    if (this.root.dataset.state !== "outdated") this.#hideSoon(hasAnswer ? HIDE_AFTER_MS : 0);
    this.#setState(hasAnswer ? "outdated" : "working", "Updating…");
  }

  progress({ title, total, done }) {
    Object.assign(this.bar, { max: total || 1, value: done });
    fill(this.stage, `${capitalized(title)}: ${done.toLocaleString("en")} of ${total.toLocaleString("en")}`);
  }

  /** `control` is that of the field at fault, if there is one. */
  fail(text, control, verdict = "No answer") {
    clearTimeout(this.#hideTimer);
    const next = control
      ? button("Go to the field", () => control.focus(), { class: "link" })
      : button("Try again", () => this.runner.run(), { class: "link", id: "again" });
    for (const name of ["summary", "comparison", "details"]) fill(this.parts[name]);
    fill(this.failure, element("p", { class: "problem" }, element("span", {}, text), " ", next));
    this.#setState("error", verdict, "bad");
  }

  async show(answer, study, isCurrent) {
    // An answer that was overtaken is worth a glance only while a slider is being dragged.
    if (!isCurrent() && this.root.dataset.state !== "outdated") return;
    this.#latest = { answer, study };
    this.mainPart = answer.parts.includes("front") ? "front" : answer.parts[0];
    const views = this.#arrange(answer.charts);
    keepingFocus(() => {
      fill(this.parts.details, this.#details(answer));
      this.#compare();
    });
    const sentences = answer.assumptions.map((text) => element("li", {}, text));
    fill(
      this.parts.assumptions,
      sentences.length > 0 && [element("h2", {}, "Assumptions"), element("ul", {}, sentences)],
    );
    await views[0]?.draw(answer.charts[0], this.runner.study.pins);
    if (this.#isClosed || this.root.dataset.state === "error") return;
    if (!isCurrent()) {
      if (this.root.dataset.state === "outdated") this.#hideSoon(HIDE_AFTER_MS);
      return;
    }
    clearTimeout(this.#hideTimer);
    this.#setState("ready", answer.verdict.text, answer.verdict.kind);
    const gist = answer.headline
      .slice(0, 2)
      .map(({ label, text, units }) => `${capitalized(label)} ${text} ${units}`);
    fill(this.ticker, [...gist, answer.verdict.text].join(" · "));
    this.#drawLater(views.slice(1), answer.charts.slice(1));
  }

  #setState(state, verdict, kind = "plain") {
    if (state !== this.root.dataset.state) {
      clearTimeout(this.#fadeTimer);
      this.root.classList.remove("faded");
      if (state === "outdated")
        this.#fadeTimer = setTimeout(() => this.root.classList.add("faded"), FADE_AFTER_MS);
    }
    this.root.dataset.state = state;
    this.root.setAttribute("aria-busy", state === "outdated");
    this.verdict.className = kind;
    if (this.verdict.textContent !== verdict) fill(this.verdict, verdict);
    fill(this.ticker, verdict);
    this.pin.setAttribute("aria-disabled", state !== "ready");
  }

  #hideSoon(delay) {
    clearTimeout(this.#hideTimer);
    this.bar.removeAttribute("value");
    fill(this.stage);
    this.#hideTimer = setTimeout(() => this.#setState("working", "Working…"), delay);
  }

  #cancel() {
    this.runner.cancel();
    this.fail("The work was cancelled.", null, "Cancelled");
    document.getElementById("again").focus();
  }

  /** A view for each chart, in its place. Those of the last answer are used again. */
  #arrange(charts) {
    const choose = (key, option) => {
      this.runner.study.selected[key] = option;
      this.runner.run({ reuse: true });
    };
    const keys = charts.map((chart, index) => (index ? chart.key : "main"));
    const isSame = String(keys) === String([...this.#charts.keys()]);
    for (const [key, view] of this.#charts) if (!keys.includes(key)) view.close();
    this.#charts = new Map(keys.map((key) => [key, this.#charts.get(key) ?? new ChartView(choose)]));
    const views = [...this.#charts.values()];
    for (const view of views.slice(1)) view.root.classList.add("undrawn");
    if (!isSame) {
      fill(this.parts["main-chart"], views[0]?.root);
      fill(
        this.parts["more-charts"],
        views.slice(1).map((view) => view.root),
      );
    }
    return views;
  }

  #drawLater([view, ...views], [chart, ...charts], delay = REST_MS) {
    if (!view) return;
    this.#restTimer = setTimeout(async () => {
      await view.draw(chart);
      if (this.root.dataset.state === "ready" && !this.#isClosed) this.#drawLater(views, charts, 0);
    }, delay);
  }

  #details({ tables, parts }) {
    const download = (part) =>
      button(`CSV of ${PART_NAMES[part]}`, () => this.actions.exportPart(part), {
        class: "link",
        id: `export-${part}`,
      });
    return [tables.map(reportTable), element("p", { class: "buttons" }, parts.map(download))];
  }

  #pin() {
    if (this.root.dataset.state !== "ready") return;
    const { pins } = this.runner.study;
    if (pins.length >= MAX_PINS) pins.shift();
    const name = [..."ABCDEFGH"].find((letter) => !pins.some((pin) => pin.name === letter));
    pins.push({ name, ...scenarioOf(this.#latest.answer, this.#latest.study) });
    this.#pinsChanged();
  }

  #pinsChanged() {
    save();
    this.#compare();
    this.#charts.get("main")?.draw(this.#latest.answer.charts[0], this.runner.study.pins);
  }

  #compare() {
    const { pins } = this.runner.study;
    const unpin = (pin) => {
      pins.splice(pins.indexOf(pin), 1);
      this.#pinsChanged();
      this.pin.focus();
    };
    fill(this.parts.summary, summary(this.#latest.answer, pins));
    const now = () => scenarioOf(this.#latest.answer, this.#latest.study);
    fill(
      this.parts.comparison,
      pins.length > 0 && comparison(pins, now(), { restore: this.actions.restore, unpin }),
    );
  }
}

function summary({ headline, paragraphs, notes }, pins) {
  const pinned = (name) =>
    pins
      .filter((pin) => name in pin.figures)
      .map((pin) => element("dd", { class: "pinned" }, `${pin.name}: ${pin.figures[name]}`));
  const figure = ({ name, label, text, units, chosen }) =>
    element(
      "div",
      { class: chosen && "chosen", "data-name": name },
      element("dt", {}, capitalized(label)),
      element("dd", {}, element("span", {}, text), units && element("small", {}, ` ${units}`)),
      pinned(name),
    );
  return [
    headline.length > 0 && element("dl", { class: "headline" }, headline.map(figure)),
    element(
      "div",
      { class: "sentences" },
      paragraphs.map((text) => element("p", {}, text)),
    ),
    notes.length > 0 &&
      element(
        "ul",
        { class: "notes" },
        notes.map((note) => element("li", {}, note)),
      ),
  ];
}

function reportTable({ title, headings, rows, remark }) {
  const heading = ({ name, label, units }) => [label || name, units && element("small", {}, units)];
  const isWordy = (column) => rows.some((row) => row[column].length > 24);
  const kinds = headings.map(({ kind }, column) => (isWordy(column) ? `${kind} wraps` : kind));
  return [
    element("h2", {}, title),
    element(
      "div",
      { class: headings[0].kind === "name" && "terms" },
      table(title, headings.map(heading), rows, kinds),
    ),
    remark && element("p", { class: "remark" }, remark),
  ];
}
