// Keeps a study's answer up to date. One request is in flight at a time, and the latest inputs win.

import { messages } from "./api.js";
import { save } from "./state.js";

// A request that is out of date may run this long, so that a dragged slider shows answers on its way.
const PATIENCE_MS = 350;

export class Runner {
  #flight = null;
  #typingTimer = 0;
  #patienceTimer = 0;
  #isWanted = false;
  #reuse = false;
  #waiting = [];

  /** `view` hears of `outdated`, `study`, `progress`, `answer` and `error`. */
  constructor(study, view) {
    this.study = study;
    this.view = view;
  }

  /** Change keys of the study. With `delay`, wait for the user to stop typing. */
  edit(edits, delay = 0) {
    const last = this.study.edits.at(-1);
    if (edits.length === 1 && String(last?.path) === String(edits[0].path)) this.study.edits.pop();
    this.study.edits.push(...edits);
    this.study.isOwn = true;
    this.run({ delay });
  }

  replaceText(text, delay = 0) {
    Object.assign(this.study, { text, edits: [], isOwn: true });
    this.run({ delay });
  }

  /** With `reuse`, the inputs are as they were, and only another figure is asked for. */
  run({ delay = 0, reuse = false } = {}) {
    this.#reuse = reuse && !this.#isWanted;
    this.#isWanted = true;
    save();
    this.view.outdated();
    clearTimeout(this.#typingTimer);
    if (delay) this.#typingTimer = setTimeout(() => this.#proceed(), delay);
    else this.#proceed();
  }

  cancel() {
    this.#isWanted = false;
    clearTimeout(this.#typingTimer);
    clearTimeout(this.#patienceTimer);
    this.#flight?.controller.abort();
  }

  /** The study's text, once every edit is in it. */
  text() {
    const isSettled = !this.study.edits.length || !(this.#flight || this.#isWanted);
    return isSettled
      ? Promise.resolve(this.study.text)
      : new Promise((resolve) => this.#waiting.push(resolve));
  }

  #proceed() {
    this.#typingTimer = 0;
    clearTimeout(this.#patienceTimer);
    const flight = this.#flight;
    if (!flight) {
      if (this.#isWanted) this.#send();
      return;
    }
    const left = flight.started + PATIENCE_MS - performance.now();
    if (left > 0) this.#patienceTimer = setTimeout(() => flight.controller.abort(), left);
    else flight.controller.abort();
  }

  async #send() {
    const { folder, name, text, selected } = this.study;
    const edits = [...this.study.edits];
    const flight = { controller: new AbortController(), started: performance.now() };
    this.#flight = flight;
    this.#isWanted = false;
    const body = { folder, name, text, edits, selected, reuse: this.#reuse };
    let study = null;
    try {
      for await (const message of messages("/api/study", body, flight.controller.signal)) {
        const isCurrent = !this.#isWanted;
        if (message.study) study = this.#accept(message.study, text, edits);
        else if (message.progress) this.view.progress(message.progress);
        else if (message.answer && study)
          await this.view.answer(message.answer, study, () => !this.#isWanted);
        else if (message.error && isCurrent) this.view.error(message.error);
      }
    } finally {
      this.#flight = null;
      if (!flight.controller.signal.aborted && !this.#isWanted) this.#release();
      if (!this.#typingTimer) this.#proceed();
    }
  }

  /** Take the edited text, unless the user has replaced the one that it came from. */
  #accept(study, sentText, sentEdits) {
    if (this.study.text !== sentText) return null;
    this.study.text = study.text;
    this.study.name = study.name;
    this.study.edits = this.study.edits.filter((edit) => !sentEdits.includes(edit));
    save();
    this.view.study(study, !this.study.edits.length);
    if (!this.study.edits.length) this.#release();
    return study;
  }

  #release() {
    for (const resolve of this.#waiting.splice(0)) resolve(this.study.text);
  }
}
