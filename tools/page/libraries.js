// What the live page takes from its libraries.

import "uplot/dist/uPlot.min.css";

export { HighlightStyle, StreamLanguage, syntaxHighlighting } from "@codemirror/language";
export { lintGutter, setDiagnostics } from "@codemirror/lint";
export { EditorState } from "@codemirror/state";
export { tags } from "@lezer/highlight";
export { EditorView, basicSetup } from "codemirror";
export { default as uPlot } from "uplot";
