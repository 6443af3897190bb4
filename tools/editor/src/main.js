// The panel's editor.

import { defaultKeymap, history, historyKeymap, indentWithTab } from "@codemirror/commands";
import { bracketMatching, indentOnInput, indentUnit } from "@codemirror/language";
import { lintKeymap } from "@codemirror/lint";
import { searchKeymap } from "@codemirror/search";
import {
  EditorView, highlightActiveLine, highlightActiveLineGutter, highlightSpecialChars, keymap, lineNumbers,
} from "@codemirror/view";

import { assistance } from "./assistance.js";
import { colours } from "./colours.js";
import { File } from "./file.js";
import { byId, goTo, showBanner } from "./page.js";
import { ask } from "./server.js";

const LOOK_EVERY_MS = 15_000;
const { path, language, line } = byId("editor").dataset;

/** @param {import("./file.js").Stored} stored */
function edit(stored) {
  const view = new EditorView({
    parent: byId("editor"),
    doc: stored.text,
    extensions: [
      EditorView.cspNonce.of(document.querySelector("script[nonce]").nonce),
      EditorView.contentAttributes.of({ "aria-label": `The text of ${path}` }),
      EditorView.darkTheme.of(matchMedia("(prefers-color-scheme: dark)").matches),
      EditorView.lineWrapping,
      EditorView.updateListener.of(update => update.docChanged && file.noteChange()),
      [lineNumbers(), highlightActiveLine(), highlightActiveLineGutter(), highlightSpecialChars()],
      [history(), bracketMatching(), indentOnInput(), indentUnit.of(/^\t/m.test(stored.text) ? "\t" : "   ")],
      keymap.of([...defaultKeymap, ...historyKeymap, ...searchKeymap, ...lintKeymap, indentWithTab]),
      colours(language, path),
      assistance(language, path),
    ],
  });
  const file = new File(path, stored, view);
  file.restoreDraft();
  file.noteChange();
  goTo(view, view.state.doc.line(Math.max(1, Math.min(Number(line), view.state.doc.lines))).from);

  Object.assign(byId("save"), { disabled: false, onclick: () => file.save() });
  addEventListener("keydown", event => {
    if (!(event.ctrlKey || event.metaKey) || event.altKey || event.key.toLowerCase() !== "s") return;
    event.preventDefault();
    if (!byId("log-in").open) file.save();
  });
  byId("run")?.addEventListener("click", async event => {
    if (!file.isEdited) return;
    event.preventDefault();
    if (await file.save()) open(byId("run").href, "_blank", "noopener,noreferrer");
  });
  addEventListener("beforeunload", event => file.isEdited && event.preventDefault());
  addEventListener("focus", () => file.lookForChange());
  setInterval(() => file.lookForChange(), LOOK_EVERY_MS);
}

const { json, text } = await ask("open", { path });
if (json) {
  edit(json);
} else {
  byId("state").textContent = "";
  showBanner("problem", text, { "Download it": () => location.assign(`/download?${new URLSearchParams({ path })}`) });
}
