// Takes files from a drop or a chooser to the server, and opens their preview.

import { request } from "./api.js";
import { button, element, notify } from "./dom.js";
import { catalogue, go, newFolder, state } from "./state.js";

const WANTED_IN_FOLDERS = catalogue.models
  .flatMap((model) => Object.values(model.inputs).flatMap((input) => input.folder_files))
  .map((pattern) => new RegExp(`^${pattern.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`));

/** A button that opens the file chooser. `target` is the study's parameter that the files are for. */
export function chooser(text, { folder = false, target = null, ...attributes } = {}) {
  const onchange = () => {
    const files = [...input.files].map((file) => ({ name: file.webkitRelativePath || file.name, file }));
    input.value = "";
    upload(files, target);
  };
  const input = element("input", {
    type: "file",
    multiple: true,
    webkitdirectory: folder,
    hidden: true,
    onchange,
  });
  return [button(text, () => input.click(), attributes), input];
}

export async function takeDrop(transfer, target = null) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry?.()).filter(Boolean);
  const loose = [...transfer.files].map((file) => ({ name: file.name, file }));
  const hasFolder = entries.some((entry) => entry.isDirectory);
  await upload(hasFolder ? (await Promise.all(entries.map(filesUnder))).flat() : loose, target);
}

async function filesUnder(entry) {
  if (entry.isFile) return [{ name: entry.fullPath.slice(1), entry }];
  const reader = entry.createReader();
  const found = [];
  for (;;) {
    const batch = await new Promise((resolve) => reader.readEntries(resolve, () => resolve([])));
    if (!batch.length) return found;
    for (const inner of await Promise.all(batch.map(filesUnder))) for (const file of inner) found.push(file);
  }
}

async function upload(offered, target) {
  if (!offered.length) return;
  // A build's folder is mostly its products, which no model reads.
  const isWanted = ({ name }) => WANTED_IN_FOLDERS.some((pattern) => pattern.test(name.split("/").pop()));
  const isBuild = offered.some((each) => each.name.includes("/") && isWanted(each));
  // The paths in one folder's files start inside it.
  const top = `${offered[0].name.split("/")[0]}/`;
  const start = offered.every(({ name }) => name.startsWith(top)) ? top.length : 0;
  const files = (isBuild ? offered.filter(isWanted) : offered).map((each) => ({
    ...each,
    name: each.name.slice(start),
  }));
  const earlier = target?.earlier ?? [];
  const folder = target?.folder ?? newFolder();
  try {
    if (files.length > catalogue.max_files) {
      throw new Error(`${files.length} files are past the page's limit of ${catalogue.max_files}.`);
    }
    for (const { name, entry, file: given } of files) {
      const file = given ?? (await new Promise((resolve, reject) => entry.file(resolve, reject)));
      if (file.size > catalogue.max_file_bytes) {
        const limit = catalogue.max_file_bytes / 1e6;
        throw new Error(`${name} is past the page's limit of ${limit} MB. Compress it, or use sojourn run.`);
      }
      notify(`Uploading ${name}…`);
      await request(`/api/files/${folder}/${encodeURIComponent(name)}`, { method: "PUT", body: file });
    }
  } catch (error) {
    notify(error.message, true);
    return;
  }
  notify("");
  const names = [...new Set([...earlier, ...files.map(({ name }) => name)])];
  state.drop = {
    folder,
    files: names,
    kind: target?.kind ?? "",
    value: null,
    target: target?.path ? target : null,
  };
  go("file");
}
