// Ties the panel to what is drawn: periods to the night flow, and ticked stretches to the crew's report.
"use strict";

const DAY_MS = 86400000;

for (const band of all(".band[data-from]")) {
  const { first, days } = band.parentElement.dataset;
  const [from, to] = [band.dataset.from, band.dataset.to].map((key) => document.getElementById(`field-${key}`));
  if (!from || !to) continue;
  const percent = ({ value }, daysMore) => {
    const time = Date.parse(value.length > 10 ? `${value.replace(" ", "T")}Z` : value) + (value.length > 10 ? 0 : daysMore * DAY_MS);
    return Math.max(0, Math.min(100, (100 * (time - Date.parse(first))) / (days * DAY_MS)));
  };
  const draw = () => {
    const left = percent(from, 0), right = percent(to, 1);
    band.hidden = !(right > left);
    Object.assign(band.style, { left: `${left}%`, width: `${right - left}%` });
    band.classList.toggle("late", left > 80);
  };
  from.form.addEventListener("input", draw);
  draw();
}

for (const box of all("[name=stretch]")) {
  box.addEventListener("change", () => {
    box.form.querySelector("[name=kind][value=listened]").checked = true;
    box.form.dispatchEvent(new Event("input"));
  });
}

onClick("[data-files]", (button) => {
  for (const [name, path] of Object.entries(JSON.parse(button.dataset.files))) {
    const drop = button.form.querySelector(`.drop[data-name=${name}]`);
    showFiles(drop, [path]);
    drop.dispatchEvent(new Event("uploaded", { bubbles: true }));
  }
});

// On a district's map, a click on a zone opens its leak.
if (document.querySelector("[data-zone]")) {
  maps[0].onPick(({ link }) => all("[data-zone]").find((row) => JSON.parse(row.dataset.zone).includes(link))?.click());
}
