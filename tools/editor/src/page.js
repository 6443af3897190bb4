// The page around the text.

import { EditorView } from "@codemirror/view";

import { logIn } from "./server.js";

/** @type {(id: string) => any} */
export const byId = id => document.getElementById(id);

/**
 * Strings among the children stay text.
 * @type {(tag: string, className: string, ...children: (Node | string)[]) => HTMLElement}
 */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** @type {(view: EditorView, position: number) => void} */
export function goTo(view, position) {
  const anchor = Math.min(position, view.state.doc.length);
  view.dispatch({ selection: { anchor }, effects: EditorView.scrollIntoView(anchor, { y: "center" }) });
  view.focus();
}

/**
 * Says something above the text, with a button for each choice.
 * @param {"notice" | "problem"} kind
 * @param {string} text
 * @param {Record<string, () => unknown>} [choices]
 */
export function showBanner(kind, text, choices = {}) {
  const buttons = Object.entries(choices).map(([label, action]) => {
    const onclick = () => {
      hideBanner();
      action();
    };
    return Object.assign(element("button", "", label), { onclick });
  });
  byId("banner").replaceChildren(element("span", "", text), ...buttons);
  Object.assign(byId("banner"), { className: `row ${kind}`, hidden: false });
}

export function hideBanner() {
  byId("banner").hidden = true;
}

/** @returns {Promise<boolean>} whether the member has logged in */
export function askToLogIn() {
  const dialog = byId("log-in"), form = dialog.querySelector("form"), problem = dialog.querySelector(".problem");
  form.reset();
  [problem.hidden, dialog.returnValue] = [true, ""];
  byId("not-now").onclick = () => dialog.close();
  form.onsubmit = async event => {
    event.preventDefault();
    problem.textContent = await logIn(form.elements.password.value);
    problem.hidden = !problem.textContent;
    if (problem.hidden) dialog.close("done");
  };
  dialog.showModal();
  return new Promise(resolve => dialog.onclose = () => resolve(dialog.returnValue === "done"));
}
