// Joins the parts of the page.

import { Analyses } from "./analyses.js";
import { Chart } from "./chart.js";
import * as drafts from "./drafts.js";
import { Editor } from "./editor.js";
import { fit, keepFitted } from "./fitting.js";
import { Channel, ask, post } from "./requests.js";
import { Sliders } from "./sliders.js";
import * as words from "./words.js";
import { t } from "./words.js";

const PAUSE = 200;

const $ = (id) => document.getElementById(id);
const site = await ask("start");
words.start(site);
const visit = String(Math.random());
const editor = new Editor($("editor"), $("problems"), site.words, edited);
const chart = new Chart($("plot"));
const sliders = new Sliders($("sliders"), slidersMoved);
const analyses = new Analyses(document.querySelectorAll(".analysis"), () => checked && question());

let opened; // {bundled, place, text, version}: the model as it is on disk
let checked = null; // the answer on the present text, if that has no errors
let until = { value: null, chosen: false };
let isKept = true;
let timer;

function say(text, isError = false) {
  $("status").textContent = text;
  $("status").className = isError ? "error" : "";
}

const complain = (failure) => say(failure.message, true);

// Each answer holds the HTML of some places, which are dimmed until it comes.
const PLACES = {
  drawing: { diagram: "diagram", equations: "equations" },
  numbers: { r0: "numbers-r0", equilibria: "numbers-equilibria" },
  formulas: { r0: "formulas-r0", equilibria: "formulas-equilibria" },
};

function filling(route) {
  const fill = (isNewest, write) => Object.entries(PLACES[route]).forEach(([part, id]) => {
    write($(id), part);
    $(id).classList.toggle("behind", !isNewest);
    fit($(id));
  });
  return new Channel(
    route,
    (answer, isNewest) => fill(isNewest, (place, part) => (place.innerHTML = answer[part])),
    (failure, isNewest) => fill(isNewest, (place) => (place.textContent = failure.message)),
  );
}

const channels = {
  check: new Channel("check", showCheck, complain),
  plot: new Channel("plot", showPlot, (failure) => {
    $("plot").classList.add("behind");
    $("plot-note").textContent = failure.message;
  }),
  ...Object.fromEntries(Object.keys(PLACES).map((route) => [route, filling(route)])),
};

function question() {
  return { text: editor.text, visit, scenario: $("scenario").value, values: { ...sliders.values }, until: until.value };
}

function update(...routes) {
  for (const route of checked ? routes : []) {
    Object.values(PLACES[route] ?? { plot: "plot" }).forEach((id) => $(id).classList.add("behind"));
    channels[route].send(question());
  }
}

function slidersMoved() {
  update("plot", "numbers");
  analyses.outdate();
}

function recheck(pause = 0) {
  checked = null;
  analyses.outdate();
  Object.values(channels).forEach((channel) => channel.forget());
  $("results").classList.add("behind");
  clearTimeout(timer);
  timer = setTimeout(() => channels.check.send(question()), pause);
}

function showCheck(answer) {
  editor.mark(answer.diagnostics);
  if (!answer.ok) return;
  checked = answer;
  const scenario = answer.scenarios.includes($("scenario").value) ? $("scenario").value : "";
  $("scenario").replaceChildren(new Option(t("none"), ""), ...answer.scenarios.map((name) => new Option(name)));
  $("scenario").value = scenario;
  sliders.show(answer.sliders);
  offerParameters(answer.sliders.map((slider) => slider.name));
  if (!until.chosen) until.value = null;
  $("results").classList.remove("behind");
  update("plot", "drawing", "numbers", "formulas");
  analyses.outdate();
}

function offerParameters(names) {
  const chosen = $("parameter").value;
  $("parameter").replaceChildren(...names.map((name) => new Option(name)));
  if (names.includes(chosen)) $("parameter").value = chosen;
}

function showPlot(answer, isNewest) {
  until.value ??= answer.until;
  if (!until.chosen && document.activeElement !== $("until")) $("until").value = until.value;
  chart.show(answer, checked.unit);
  sliders.follow(answer.values);
  $("plot").classList.toggle("behind", !isNewest);
  $("plot-note").textContent = answer.warnings.join("; ");
}

function keepDraft() {
  const isChanged = editor.text !== opened.text;
  isKept = drafts.keep(opened.place, isChanged ? { text: editor.text, version: opened.version } : null);
  $("save").disabled = !isChanged || !opened.version;
  $("revert").disabled = !isChanged;
  say(isChanged ? t("Unsaved changes") : "");
}

function edited() {
  keepDraft();
  recheck(PAUSE);
}

async function open(bundled) {
  const file = await ask("open", { bundled });
  if (bundled !== $("model").value) return;
  const place = bundled ? `bundled/${bundled}` : site.place;
  const draft = drafts.recall(place);
  // A draft may replace only the version that it began from.
  opened = { ...file, bundled, place, version: draft && draft.text !== file.text ? draft.version : file.version };
  location.replace(`#${bundled}`);
  editor.open(draft?.text ?? file.text);
  until = { value: null, chosen: false };
  $("scenario").value = "";
  sliders.show([], false);
  analyses.clear();
  keepDraft();
  recheck();
}

async function save() {
  if ($("save").disabled) return;
  const [text, target] = [editor.text, opened];
  $("save").disabled = true;
  try {
    Object.assign(target, { text }, await ask("save", { text, version: target.version }));
  } finally {
    keepDraft();
  }
  if (editor.text === text) say(t("Saved"));
}

async function revert() {
  const target = opened;
  Object.assign(target, await ask("open", { bundled: target.bundled }));
  if (target === opened) editor.replace(target.text);
}

async function download(file) {
  $("downloads").open = false;
  const stem = (opened.bundled || site.own).replace(/\.\w+$/, "");
  let [name, content] = [`${stem}.cmp`, new Blob([editor.text])];
  if (file !== "model.cmp") {
    say(t("Preparing the download…"));
    const body = { ...question(), file };
    if (file.startsWith("report") && !until.chosen) body.until = null;
    const response = await post("download", body);
    name = `${stem}-${response.headers.get("content-disposition").split('"')[1]}`;
    content = await response.blob();
    keepDraft();
  }
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

$("model").onchange = () => open($("model").value).catch(complain);
$("scenario").onchange = () => {
  sliders.show([], false);
  recheck();
};
$("save").onclick = () => save().catch(complain);
$("revert").onclick = () => revert().catch(complain);
$("reset").onclick = () => {
  sliders.show(checked?.sliders ?? [], false);
  slidersMoved();
};
$("parameter").onchange = () => analyses.outdate([$("threshold")]);
$("lang").value = words.language;
$("lang").onchange = () => {
  words.choose($("lang").value);
  $("scenario").options[0]?.replaceChildren(t("none"));
  keepDraft();
  recheck();
};
$("until").oninput = () => {
  const chosen = $("until").valueAsNumber > 0;
  until = { value: chosen ? $("until").valueAsNumber : null, chosen };
  update("plot");
};
for (const button of document.querySelectorAll("[data-file]")) {
  button.onclick = () => download(button.dataset.file).catch(complain);
}
addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "s") {
    event.preventDefault();
    save().catch(complain);
  }
});
addEventListener("beforeunload", (event) => isKept || event.preventDefault());

keepFitted($("results"));

const wanted = location.hash.slice(1);
$("model").append(...(site.own ? [new Option(site.own, "")] : []), ...site.bundled.map((name) => new Option(name)));
$("model").value = site.bundled.includes(wanted) ? wanted : site.first;
await open($("model").value).catch(complain);
