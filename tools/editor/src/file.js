// The file behind the text: saving it, noticing that it has changed, and keeping what is not saved yet.

import { askToLogIn, byId, hideBanner, showBanner } from "./page.js";
import { ask } from "./server.js";

/** @typedef {{text: string, version: string, format: string}} Stored */

const MISSING = "none";

export class File {
  /**
   * @param {string} path
   * @param {Stored} stored
   * @param {import("@codemirror/view").EditorView} view
   */
  constructor(path, stored, view) {
    this.path = path;
    this.view = view;
    // Not by the login, which an operator may change, or give to somebody else.
    this.draftKey = `draft:${document.body.dataset.account}:${path}`;
    /** The version that the text started from, which a save may replace. */
    this.version = stored.version;
    this.saved = view.state.doc;
    this.isSaving = false;
    /** Whether the draft is this page's to replace. Another tab may have the same file open. */
    this.ownsDraft = false;
    byId("format").textContent = stored.format;
  }

  get isEdited() {
    return !this.view.state.doc.eq(this.saved);
  }

  /** Call this after any change to the text, or to what is saved. */
  noteChange() {
    const { isEdited, version } = this;
    let state = isEdited ? "Not saved yet" : version === MISSING ? "A new file" : "Saved";
    try {
      if (isEdited) localStorage.setItem(this.draftKey, JSON.stringify({ version, text: this.view.state.doc.toString() }));
      else if (this.ownsDraft) localStorage.removeItem(this.draftKey);
      this.ownsDraft = isEdited;
    } catch {
      if (isEdited) state += ", and this browser can keep no draft";
    }
    if (byId("state").textContent !== state) byId("state").textContent = state;
  }

  /**
   * As one edit, which Ctrl+Z takes back.
   * @param {string} text
   */
  replaceText(text) {
    const { doc, selection } = this.view.state, insert = this.view.state.toText(text);
    const anchor = Math.min(selection.main.head, insert.length);
    this.view.dispatch({ changes: { from: 0, to: doc.length, insert }, selection: { anchor } });
  }

  restoreDraft() {
    let draft;
    try {
      draft = JSON.parse(localStorage.getItem(this.draftKey));
    } catch {
      return;
    }
    if (!draft) return;
    this.ownsDraft = true;
    if (draft.text === this.saved.toString()) return;
    const stored = this.version;
    this.version = draft.version;
    this.replaceText(draft.text);
    if (stored !== draft.version) this.warnOfChange(stored);
    else showBanner("notice", "This is the text that you had not saved.", { "Discard it": () => this.reload() });
  }

  async reload() {
    const { json, text } = await ask("open", { path: this.path });
    if (!json) return showBanner("problem", text);
    this.replaceText(json.text);
    this.settle(json, this.view.state.doc);
  }

  /**
   * @param {{version: string, format: string}} stored
   * @param {import("@codemirror/state").Text} doc what the file now holds
   */
  settle({ version, format }, doc) {
    [this.version, this.saved] = [version, doc];
    byId("format").textContent = format;
    hideBanner();
    this.noteChange();
  }

  /** @param {string} version the file's, which is not the one that the text started from */
  warnOfChange(version) {
    const keepMine = () => this.save({ version });
    if (version === MISSING) return showBanner("problem", "This file has been deleted or moved.", { "Save it again": keepMine });
    showBanner("problem", "This file has changed since you opened it.", {
      "Load that version": () => this.reload(),
      "Save mine over it": keepMine,
    });
  }

  async lookForChange() {
    if (document.hidden || this.isSaving) return;
    const known = this.version, { json } = await ask("version", { path: this.path });
    const isNews = json && !this.isSaving && known === this.version && ![known, this.warnedOf].includes(json.version);
    if (isNews) this.warnOfChange(this.warnedOf = json.version);
  }

  /**
   * @param {{version?: string, utf8?: string}} [wishes]
   * @returns {Promise<boolean>} whether the text is in the file
   */
  async save(wishes = {}) {
    while (this.isSaving) await this.isSaving;
    const { doc } = this.view.state;
    byId("state").textContent = "Saving…";
    this.isSaving = ask("save", { path: this.path, version: this.version, ...wishes }, doc.toString());
    const { status, text, json } = await this.isSaving;
    this.isSaving = false;
    if (status === 200) {
      this.settle(json, doc);
      return true;
    }
    this.noteChange();
    if (status === 401 && await askToLogIn()) return this.save(wishes);
    if (status === 409) this.warnOfChange(json.version);
    else if (status === 422) showBanner("problem", text, { "Save all as UTF-8": () => this.save({ ...wishes, utf8: "" }) });
    else showBanner("problem", `Not saved. ${text}`, { "Try again": () => this.save(wishes) });
    return false;
  }
}
