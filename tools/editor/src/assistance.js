// Findings, completion and help, all from the server's analysis.

import { autocompletion } from "@codemirror/autocomplete";
import { syntaxTree } from "@codemirror/language";
import { linter, lintGutter } from "@codemirror/lint";
import { StateField } from "@codemirror/state";
import { hoverTooltip, showTooltip } from "@codemirror/view";

import { element, goTo } from "./page.js";
import { ask } from "./server.js";

/** @typedef {{name: string, kind: string, signature: string, about: string, example: string}} Help */
/** @typedef {import("@codemirror/state").EditorState} EditorState */
/** @typedef {import("@codemirror/view").EditorView} EditorView */

const ICONS = { array: "variable", command: "keyword" };
/** @type {{own: Help[], language: Help[]}} */
const known = { own: [], language: [] };

/**
 * A program's own names come first. A function and a variable may share one.
 * @type {(name: string, isCall: boolean) => Help | undefined}
 */
function helpFor(name, isCall) {
  return [...known.own, ...known.language].find(help => help.name === name && (help.kind === "function") === isCall);
}

/** @type {(help: Help, isBrief?: boolean) => HTMLElement} */
function helpBox({ name, signature, about, example }, isBrief) {
  const prose = about.split("`").map((piece, index) => index % 2 ? element("code", "", piece) : piece);
  const more = isBrief ? [] : [about && element("p", "", ...prose), example && element("pre", "", example)];
  return element("div", "help", element("code", "", signature || name), ...more.filter(Boolean));
}

/** @type {(state: EditorState, position: number) => boolean} */
function isInProse(state, position) {
  return /string|comment|typeName/.test(syntaxTree(state).resolveInner(position, -1).name);
}

/** @type {import("@codemirror/autocomplete").CompletionSource} */
function complete(context) {
  const word = context.matchBefore(/@\w*|[A-Za-z_]\w*/);
  const isCommand = word?.text.startsWith("@");
  if (!context.explicit && (!word || !isCommand && isInProse(context.state, context.pos))) return null;
  const options = [...known.own, ...known.language].map(help => ({
    label: help.name,
    type: ICONS[help.kind] ?? help.kind,
    info: help.about || help.signature ? () => helpBox(help) : undefined,
  }));
  return { from: word?.from ?? context.pos, options, validFor: /^@?\w*$/ };
}

const hover = hoverTooltip(({ state }, position) => {
  const word = state.wordAt(position);
  if (!word || isInProse(state, word.to)) return null;
  const from = word.from - (state.sliceDoc(Math.max(0, word.from - 1), word.from) === "@");
  const name = state.sliceDoc(from, word.to), isCall = /^\s*\(/.test(state.sliceDoc(word.to, word.to + 20));
  const help = helpFor(name, isCall) ?? helpFor(name, false);
  return help?.about || help?.kind === "function" ? { pos: from, end: word.to, create: () => ({ dom: helpBox(help) }) } : null;
});

/**
 * The signature of the call that is being typed. A phone and a keyboard cannot hover.
 * @type {(state: EditorState) => import("@codemirror/view").Tooltip | null}
 */
function signatureAt(state) {
  const { head } = state.selection.main, line = state.doc.lineAt(head), open = [];
  const before = line.text.slice(0, Math.min(head - line.from, 1000));
  for (const { 0: token, 1: name, index } of before.matchAll(/"(?:\\.|[^"\\])*"?|(\w*)\s*\(|\)/g)) {
    if (token === ")") open.pop();
    else if (name !== undefined) open.push({ help: helpFor(name, true), pos: line.from + index });
  }
  const call = open.findLast(call => call.help);
  return call ? { pos: call.pos, above: true, create: () => ({ dom: helpBox(call.help, true) }) } : null;
}

const signature = StateField.define({
  create: () => null,
  update: (shown, change) =>
    change.isUserEvent("input") ? signatureAt(change.state) : change.selection || change.docChanged ? null : shown,
  provide: field => showTooltip.from(field),
});

/** @type {(view: EditorView, findings: import("@codemirror/lint").Diagnostic[]) => void} */
function list(view, findings) {
  const rows = findings.map(({ from, severity, message }) => {
    const button = element("button", severity, `Line ${view.state.doc.lineAt(from).number}: ${message}`);
    button.onclick = () => goTo(view, from);
    return element("li", "", button);
  });
  document.getElementById("findings").replaceChildren(...rows);
}

/** @type {(path: string, view: EditorView) => Promise<import("@codemirror/lint").Diagnostic[]>} */
async function examine(path, view) {
  const { doc } = view.state;
  const { json, text } = await ask("examine", { path }, doc.toString());
  if (doc !== view.state.doc) return [];
  if (!json) {
    document.getElementById("findings").replaceChildren(element("li", "muted", `Not checked. ${text}`));
    return [];
  }
  known.own = json.names;
  const offset = ({ line, character }) => {
    const { from, to } = doc.line(Math.min(line + 1, doc.lines));
    return Math.min(from + character, to);
  };
  const findings = json.findings.map(({ start, end, severity, message, hint, elsewhere }) => ({
    from: offset(start),
    to: Math.max(offset(start), offset(end)),
    severity,
    message: (elsewhere ? `in ${elsewhere.file}, line ${elsewhere.line}: ` : "") + message + (hint ? `; ${hint}` : ""),
  }));
  list(view, findings);
  return findings;
}

/**
 * @param {string} language as the server names it, or nothing
 * @param {string} path
 * @returns {import("@codemirror/state").Extension}
 */
export function assistance(language, path) {
  // Any other file may be one that a program includes.
  if (!language && /\.(s?html?|css|m?js|json|svg|xml|csv|conf)$/i.test(path)) return [];
  const findings = [linter(view => examine(path, view), { delay: 400 }), lintGutter()];
  if (!language && !path.startsWith("ms2/")) return findings;
  ask("reference", { language: language || "ms2" }).then(({ json }) => known.language = json ?? []);
  // Enter must stay a new line until a completion has been chosen.
  return [findings, autocompletion({ override: [complete], selectOnOpen: false }), hover, signature];
}
