// Shows the screen that the address names, and takes files that are dropped anywhere on the page.

import { fill, notify } from "./dom.js";
import { showFile } from "./screens/file.js";
import { showQuestions } from "./screens/questions.js";
import { showStudy } from "./screens/study.js";
import { catalogue, isReload, openStudy, save, state } from "./state.js";
import { takeDrop } from "./uploads.js";

let leave = null;

function show() {
  leave?.();
  const screen = document.getElementById("screen");
  fill(document.getElementById("actions"));
  notify("");
  let [name, draw] = ["questions", showQuestions];
  if (location.hash === "#study" && state.studies.length) [name, draw] = ["study", showStudy];
  if (location.hash === "#file" && state.drop) [name, draw] = ["file", showFile];
  document.body.dataset.screen = name;
  leave = draw(screen);
  scrollTo(0, 0);
  screen.querySelector("h1").focus({ preventScroll: true });
}

function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  const isOver = event.type === "dragover" || (event.type === "dragleave" && event.relatedTarget !== null);
  document.body.classList.toggle("dragging", isOver);
  // The field of a structured parameter takes a drop for itself.
  if (event.type === "drop") takeDrop(event.dataTransfer, event.target.closest?.(".structure")?.dropTarget);
}

for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);

// The token has been exchanged for a cookie, and should not stay on show.
history.replaceState(null, "", `/${location.hash}`);
if (!isReload && catalogue.given) {
  history.replaceState(null, "", "/#study");
  openStudy({ ...catalogue.given, isOwn: true });
}
save();
addEventListener("hashchange", show);
show();
