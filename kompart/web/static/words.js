// The page's own words. They are written in English, and the server sends their translations.

const KEY = "kompart-language";

let catalogues = {};
const english = new Map();

export let language; // Until the server has said which it was started with, requests name none.

// CodeMirror looks its own words up here each time that it needs one.
export const phrases = {};

// The English must be written out at the call, where a test can find it.
export function t(text, ...values) {
  return (Object.hasOwn(phrases, text) ? phrases[text] : text).replaceAll("{}", () => values.shift());
}

export const withDecimalMark = (digits) => (language === "en" ? digits : digits.replace(".", ","));

// A tab keeps its choice through reloads. A new tab has the language that the server was started with.
export function start(site) {
  catalogues = site.labels;
  let chosen = null;
  try {
    chosen = sessionStorage.getItem(KEY);
  } catch {
    // The browser forbids storage.
  }
  apply(chosen && Object.hasOwn(catalogues, chosen) ? chosen : site.lang);
}

export function choose(code) {
  apply(code);
  try {
    sessionStorage.setItem(KEY, code);
  } catch {
    // The choice then lasts until the next reload.
  }
}

function apply(code) {
  document.documentElement.lang = language = code;
  Object.keys(phrases).forEach((key) => delete phrases[key]);
  Object.assign(phrases, catalogues[code]);
  for (const element of document.querySelectorAll("[data-words]")) {
    if (!english.has(element)) english.set(element, element.textContent);
    element.textContent = t(english.get(element));
  }
}
