// All that the page remembers. It is kept for each tab, so that a reload loses nothing.

import { request } from "./api.js";

const MAX_STUDIES = 12;

export const catalogue = await (await request("/api/catalogue")).json();
export const models = new Map(catalogue.models.map((model) => [model.name, model]));

const stored = JSON.parse(sessionStorage.getItem("sojourn"));
export const isReload = stored?.server === catalogue.server;

/** `studies` has the open one first. `drop` is the files being previewed. */
export const state = isReload
  ? stored
  : { server: catalogue.server, studies: stored?.studies ?? [], drop: null };

export function save() {
  try {
    sessionStorage.setItem("sojourn", JSON.stringify(state));
  } catch {
    // The storage is full. The open study matters most.
    if (state.studies.length > 1) state.studies.pop();
    else if (!state.studies[0]?.pins.shift()) return;
    save();
  }
}

export function newFolder() {
  return crypto.randomUUID().replaceAll("-", "");
}

export function go(screen) {
  save();
  if (location.hash === `#${screen}`) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = screen;
}

/** Open a study. Earlier ones stay on the first screen, unless they are untouched examples. */
export function openStudy(study) {
  const others = state.studies.filter((other) => other !== study && (other.isOwn || other.pins.length));
  const opened = study.edits
    ? study
    : { id: newFolder(), folder: newFolder(), edits: [], selected: {}, pins: [], ...study };
  state.studies = [opened, ...others].slice(0, MAX_STUDIES);
  go("study");
}
