// Forms: files are sent as soon as they are chosen, what was typed survives a reload, and the map fills in IDs.
"use strict";

const DRAFT_LIFE_MS = 12 * 3600 * 1000; // next week, the suggested dates serve better
const sending = new Set();

function showFile(drop, path, name = path.split("/").pop()) {
  const item = document.createElement("li"), remove = document.createElement("button");
  Object.assign(remove, { type: "button", textContent: "×", ariaLabel: drop.dataset.remove.replace("{0}", () => name) });
  remove.addEventListener("click", () => {
    item.remove();
    drop.querySelector("[type=file]").focus();
    drop.dispatchEvent(new Event("uploaded", { bubbles: true }));
  });
  item.append(name, Object.assign(document.createElement("input"), { type: "hidden", name: drop.dataset.name, value: path }), remove);
  drop.querySelector("ul").append(item);
  return item;
}

function showFiles(drop, paths) {
  drop.querySelector("ul").replaceChildren();
  for (const path of paths) showFile(drop, path);
}

async function upload(file, bar) {
  const address = `/uploads?${new URLSearchParams({ name: file.name, size: file.size })}`;
  const leave = await fetch(address);
  if (!leave.ok) return leave.json();
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json", onerror: reject });
    request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / (total || 1));
    request.onload = () => resolve(request.response);
    request.open("POST", address);
    request.send(file);
  });
}

// The drop zone fires `uploaded` once its files have arrived, and when one is removed.
async function take(drop, files) {
  const error = drop.closest(".field").querySelector(".error"), many = drop.querySelector("[type=file]").multiple;
  let isWhole = true;
  error.textContent = "";
  if (!many) showFiles(drop, []);
  for (const [file, item] of files.slice(0, many ? undefined : 1).map((one) => [one, showFile(drop, "", one.name)])) {
    const bar = item.insertBefore(document.createElement("progress"), item.lastChild);
    const answer = await upload(file, bar).catch(() => null);
    bar.remove();
    if (answer?.path) item.querySelector("input").value = answer.path;
    else {
      item.remove();
      error.textContent = answer?.error || document.body.dataset.offline;
      isWhole = false;
    }
  }
  drop.dispatchEvent(new Event("uploaded", { bubbles: true }));
  return isWhole;
}

for (const drop of all(".drop")) {
  const input = drop.querySelector("[type=file]");
  const send = (files) => {
    if (!files.length) return;
    const task = take(drop, [...files]).finally(() => sending.delete(task));
    sending.add(task);
    input.value = "";
  };
  showFiles(drop, all("li", drop).map((item) => item.dataset.path));
  input.addEventListener("change", () => send(input.files));
  for (const kind of ["dragover", "dragleave", "drop"]) {
    drop.addEventListener(kind, (event) => {
      event.preventDefault();
      drop.classList.toggle("over", kind === "dragover");
      if (kind === "drop") send(event.dataTransfer.files);
    });
  }
}

// A file that misses its zone would otherwise replace the page.
for (const kind of ["dragover", "drop"]) {
  document.addEventListener(kind, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

// A form with `data-draft` keeps what was typed in it until it is sent.
function draftName(form) {
  return `draft ${location.pathname}${location.search} ${form.dataset.draft}`;
}

function keepDraft(form) {
  localStorage.setItem(draftName(form), JSON.stringify([Date.now(), `${new URLSearchParams(new FormData(form))}`]));
}

// A refused form came by POST. Reloading it should bring back the draft, and not send it again.
history.replaceState(history.state, "", location.href);

for (const form of all("form[data-draft]")) {
  const [time, kept] = JSON.parse(localStorage.getItem(draftName(form))) || [0];
  if (Date.now() - time < DRAFT_LIFE_MS) {
    const values = new URLSearchParams(kept);
    for (const control of [...form.elements].filter((one) => one.matches("[name]:not([type=hidden], button)"))) {
      if (["checkbox", "radio"].includes(control.type)) control.checked = values.getAll(control.name).includes(control.value);
      else if (values.has(control.name)) control.value = values.get(control.name);
    }
    for (const drop of all(".drop", form)) showFiles(drop, values.getAll(drop.dataset.name).filter(Boolean));
  }
  if (form.querySelector("[aria-invalid], .note.alert")) keepDraft(form);
  for (const kind of ["input", "uploaded"]) form.addEventListener(kind, () => keepDraft(form));
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (event.defaultPrevented || (event.submitter?.formMethod || form.method) !== "post") return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  if (!sending.size) return localStorage.removeItem(draftName(form));
  event.preventDefault();
  const arrived = await Promise.all(sending);
  form.ariaBusy = null;
  if (arrived.every(Boolean)) form.requestSubmit(event.submitter);
});
addEventListener("pageshow", () => all("form[aria-busy]").forEach((form) => (form.ariaBusy = null)));

// `data-opens` names a dialog, such as the one that asks before deleting.
onClick("[data-opens]", (button) => document.getElementById(button.dataset.opens).showModal());

// A click on the map goes to the field with `data-picks` that last had the focus.
if (typeof maps !== "undefined" && document.querySelector("[data-picks]")) {
  let target = null;
  document.querySelector(".panel").addEventListener("focusin", (event) => (target = event.target.dataset.picks && event.target));
  maps[0].onPick(({ node, link }) => {
    const picks = target?.dataset?.picks, id = picks?.startsWith("node") ? node : link;
    if (!picks || id === undefined) return;
    const held = picks.endsWith("s") ? target.value.split(",").map((word) => word.trim()).filter(Boolean) : [];
    target.value = (held.includes(id) ? held.filter((word) => word !== id) : [...held, id]).join(", ");
    target.dispatchEvent(new Event("input", { bubbles: true }));
  });
}

{
  const wrong = document.querySelector("[aria-invalid]");
  wrong?.focus();
  wrong?.closest(".field")?.scrollIntoView({ block: "center" });
}
