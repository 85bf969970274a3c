// The text, its highlighting, and the marks on its problems.

import {
  EditorState, EditorView, HighlightStyle, StreamLanguage, basicSetup, lintGutter, setDiagnostics,
  syntaxHighlighting, tags,
} from "./vendor/libraries.js";
import { phrases, t } from "./words.js";

const COLOURS = HighlightStyle.define([
  { tag: tags.comment, color: "#6b6b6b" },
  { tag: tags.keyword, color: "#00569c" },
  { tag: tags.string, color: "#006b4f" },
  { tag: tags.number, color: "#a64500" },
  { tag: [tags.labelName, tags.typeName], color: "#7a3a78" },
]);

function language({ statements, after, connectives, calls }) {
  const name = "[\\p{L}\\p{N}_]+";
  const opening = [
    [new RegExp(`^(${statements})${after}`), "keyword"],
    [new RegExp(`^${name}(?=\\s*:)`, "u"), "labelName"],
  ];
  const anywhere = [
    [/^#.*/, "comment"],
    [/^("(\\"|[^"])*"|“[^”]*”)/, "string"],
    [/^\{[^{}]*\}/, "typeName"],
    [new RegExp(`^(->|→|@|(${connectives})\\b|(${calls})(?=\\())`), "keyword"],
    [/^(\d+(\.(?!\.)\d*)?|\.\d+)([eE][-+]?\d+)?/, "number"],
    [new RegExp(`^(${name}|\\.\\.)`, "u"), null],
  ];
  return StreamLanguage.define({
    languageData: { commentTokens: { line: "#" } },
    token(stream) {
      if (stream.eatSpace()) return null;
      const rules = stream.string.slice(0, stream.pos).trim() ? anywhere : [...opening, ...anywhere];
      const rule = rules.find(([pattern]) => stream.match(pattern));
      if (!rule) stream.next();
      return rule?.[1] ?? null;
    },
  });
}

export class Editor {
  #view;
  #extensions;
  #list;

  constructor(parent, list, words, changed) {
    this.#list = list;
    this.#extensions = [
      basicSetup, lintGutter(), language(words), syntaxHighlighting(COLOURS),
      EditorView.lineWrapping, EditorState.phrases.of(phrases),
      EditorView.contentAttributes.of(() => ({ "aria-label": t("The model's text") })),
      EditorView.updateListener.of((update) => update.docChanged && changed()),
    ];
    this.#view = new EditorView({ parent });
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  // Another model, which undo must not lead back from.
  open(text) {
    this.#view.setState(EditorState.create({ doc: text, extensions: this.#extensions }));
  }

  replace(text) {
    this.#view.dispatch({ changes: { from: 0, to: this.#view.state.doc.length, insert: text } });
  }

  mark(diagnostics) {
    const marks = diagnostics.map((found) => ({
      ...this.#place(found),
      severity: found.severity,
      message: [found.message, found.remedy].filter(Boolean).join(": "),
    }));
    this.#view.dispatch(setDiagnostics(this.#view.state, marks));
    this.#list.replaceChildren(...marks.map((mark, i) => {
      const item = document.createElement("li");
      item.className = mark.severity;
      item.textContent = diagnostics[i].line ? t("Line {}: {}", diagnostics[i].line, mark.message) : mark.message;
      item.onclick = () => {
        const anchor = Math.min(mark.from, this.#view.state.doc.length);
        this.#view.dispatch({ selection: { anchor }, scrollIntoView: true });
        this.#view.focus();
      };
      return item;
    }));
  }

  // The server counts characters, and the editor counts 𝛽 as two.
  #place({ line, column, length }) {
    const { doc } = this.#view.state;
    const start = doc.line(Math.min(line ?? 1, doc.lines)).from;
    const end = (column ?? 1) - 1 + (length ?? 0);
    const characters = [...doc.sliceString(start, start + 2 * end)];
    const offset = (count) => start + characters.slice(0, count).join("").length;
    return { from: offset((column ?? 1) - 1), to: offset(end) };
  }
}
