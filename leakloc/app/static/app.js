// What every screen does: the language, the menu, the progress of jobs and copying a command.
"use strict";

const POLL_MS = 500;

function all(selector, within = document) {
  return [...within.querySelectorAll(selector)];
}

function onClick(selector, act) {
  document.addEventListener("click", (event) => {
    const element = event.target.closest(selector);
    if (element) act(element, event);
  });
}

// The key is in a cookie by now, and should not end up in a bookmark or a picture of the screen.
{
  const here = new URL(location);
  if (here.searchParams.has("key")) {
    here.searchParams.delete("key");
    history.replaceState(null, "", here);
  }
}

document.querySelector(".tabs [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });

onClick("[data-language]", (button) => {
  document.cookie = `leakloc-language=${button.dataset.language}; path=/; max-age=31536000; samesite=strict`;
  location.reload();
});

onClick("[data-copy]", async (button) => {
  const code = button.parentElement.querySelector("code");
  getSelection().selectAllChildren(code);
  await navigator.clipboard.writeText(code.textContent).then(() => (button.textContent = button.dataset.copy), () => {});
});

document.addEventListener("click", ({ target }) => all(".menu[open]").forEach((menu) => (menu.open = menu.contains(target))));
document.addEventListener("keydown", ({ key }) => {
  if (key !== "Escape") return;
  for (const menu of all(".menu[open]")) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});

// Calls `show` with each report of a job, or with null once the app is out of reach. Resolves when the job has ended.
async function watchJob(id, show = () => {}) {
  for (;;) {
    const answer = await fetch(`/jobs/${id}/progress`).catch(() => null);
    if (!answer?.ok) return new Promise(() => show(null));
    const report = await answer.json();
    if (!report.active) return report;
    show(report);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

for (const box of all("[data-job]")) {
  const percent = new Intl.NumberFormat(document.documentElement.lang, { style: "percent" });
  watchJob(box.dataset.job, (report) => {
    const status = box.querySelector("[role=status]"), stage = report ? report.stage : document.body.dataset.offline;
    if (status.textContent !== stage) status.textContent = stage;
    if (report?.percent == null) return;
    box.querySelector("progress").value = report.percent;
    box.querySelector(".percent").textContent = percent.format(report.percent / 100);
  }).then(() => location.reload());
}

for (const sign of all("[data-jobs]")) {
  for (const id of sign.dataset.jobs.split(" ")) {
    if (!document.querySelector("[data-job]")) watchJob(id).then(() => (sign.hidden = --sign.textContent === 0));
  }
}

// Beside the panel there is no page to scroll, so the wheel zooms at once.
for (const { map } of typeof maps === "undefined" ? [] : maps) {
  map.on("mouseover", () => document.documentElement.scrollHeight <= innerHeight && map.scrollWheelZoom.enable());
}
