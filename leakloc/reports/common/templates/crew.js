// Keeps a crew's ticks in the browser, and saves them as the table that `leakloc record` and `run --searched` read.
"use strict";

const sheet = JSON.parse(document.getElementById("sheet").textContent);
const items = [...document.querySelectorAll(".item")];
const saveButton = document.getElementById("save");
let ticks = recalled(); // { kind, date, note } by the stretch's place in the list

function recalled() {
  try {
    return JSON.parse(localStorage.getItem(sheet.key)) || history.state?.[sheet.key] || {};
  } catch {
    return history.state?.[sheet.key] || {};
  }
}

function remember() {
  try {
    localStorage.setItem(sheet.key, JSON.stringify(ticks));
  } catch {
    // Some phones give an attachment no storage. The tab's history at least outlives a reload.
    document.getElementById("forgetful").hidden = false;
    history.replaceState({ [sheet.key]: ticks }, "");
  }
}

function today() {
  const now = new Date();
  return new Date(now - now.getTimezoneOffset() * 60000).toISOString().slice(0, 10);
}

function show(item) {
  const index = item.dataset.stretch, tick = ticks[index];
  for (const box of item.querySelectorAll("[type=checkbox]")) {
    box.checked = box.value === tick?.kind;
    for (const mark of document.querySelectorAll(`[data-stretch="${index}"]`)) mark.classList.toggle(box.value, box.checked);
  }
  item.querySelector(".entry")?.remove();
  if (tick) {
    item.append(document.querySelector("template").content.cloneNode(true));
    item.querySelector("[type=date]").value = tick.date;
    item.querySelector("[type=text]").value = tick.note;
  }
  const done = Object.keys(ticks).length;
  document.querySelector("output").textContent = sheet.progress.replace("{0}", done).replace("{1}", items.length);
  saveButton.disabled = !done;
}

// Text that a spreadsheet would run gets an apostrophe, also where one that expects the other separator would split.
function cell(value) {
  const text = String(value).replace(/\s+/g, " ").trim().replace(/(^|[;,])(?="*[=+\-@])/g, "$1'");
  return /[";,]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function table() {
  const rows = Object.entries(ticks).map(([index, tick]) => {
    const row = sheet.rows[index];
    return { ...row, ...tick, kind: sheet.kinds[tick.kind], pipes: row.pipes.join("; ") };
  });
  const columns = sheet.headings.map(([key]) => key);
  const lines = [sheet.headings.map(([, heading]) => heading), ...rows.map((row) => columns.map((key) => row[key]))];
  return "\ufeff" + lines.map((line) => line.map(cell).join(sheet.separator) + "\r\n").join("");
}

document.addEventListener("input", ({ target }) => {
  const item = target.closest(".item"), index = item.dataset.stretch;
  if (target.type === "checkbox") {
    if (target.checked) ticks[index] = { date: today(), note: "", ...ticks[index], kind: target.value };
    else delete ticks[index];
    show(item);
  } else if (target.type === "date") ticks[index].date = target.value || today();
  else ticks[index].note = target.value;
  remember();
});

// The same sheet in another tab would otherwise write its older ticks over these.
window.addEventListener("storage", ({ key }) => {
  if (key !== sheet.key) return;
  ticks = recalled();
  items.forEach(show);
});

saveButton.addEventListener("click", () => {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([table()], { type: "text/csv" }));
  link.download = `${sheet.file}-${today()}.csv`;
  link.click();
});

items.forEach(show);
