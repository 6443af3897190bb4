// Which language a file is in, and how its text is coloured.

import { StreamLanguage, syntaxHighlighting } from "@codemirror/language";
import { clike } from "@codemirror/legacy-modes/mode/clike";
import { css } from "@codemirror/legacy-modes/mode/css";
import { javascript, json } from "@codemirror/legacy-modes/mode/javascript";
import { properties } from "@codemirror/legacy-modes/mode/properties";
import { html } from "@codemirror/legacy-modes/mode/xml";
import { classHighlighter, tagHighlighter, tags } from "@lezer/highlight";

/** @typedef {import("@codemirror/language").StringStream} Stream */
/** @typedef {{comments: number, isTemplate: boolean, isString: boolean, quotesBraces: boolean, depth: number}} State */

const OPENERS = /^(if|while|loop)$/;
const CLOSERS = /^(endif|endwhile|until)$/;
const OTHER_KEYWORDS = /^(elif|else|break|continue|exit|return|define|and|or|not)$/;
const PLACEHOLDER = /^\{[A-Za-z]\w*(\|(html|url|raw))?\}/;

/** @type {(stream: Stream, state: State) => string | null} */
function inString(stream, state) {
  if (stream.match(PLACEHOLDER)) return "variableName.special";
  if (stream.eat('"')) state.isString = false;
  else if (!stream.match(/^(\\.|[^"\\{])+/)) stream.next();
  return "string";
}

/** @type {(stream: Stream, state: State) => string | null} */
function inTemplate(stream, state) {
  const isQuoted = state.quotesBraces && stream.string[stream.pos - 1] === "\\";
  if (!isQuoted && stream.match(PLACEHOLDER)) return "variableName.special";
  if (stream.match(/^<\/?[A-Za-z][\w-]*>?|^>/)) return "typeName";
  if (!stream.match(/^[^{<>]+/)) stream.next();
  return "string";
}

/** @type {(stream: Stream, state: State) => string | null} */
function inCode(stream, state) {
  if (stream.eatSpace()) return null;
  if (stream.match(/^;.*/)) return "comment";
  if (stream.match(/^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?/)) return "number";
  if (stream.eat('"')) {
    state.isString = true;
    return "string";
  }
  const word = stream.match(/^[A-Za-z]\w*/)?.[0];
  if (!word) {
    stream.next();
    return "operator";
  }
  state.depth = word === "define" ? 1 : Math.max(0, state.depth + OPENERS.test(word) - CLOSERS.test(word));
  if ([OPENERS, CLOSERS, OTHER_KEYWORDS].some(words => words.test(word))) return "keyword";
  return stream.match(/^\s*\(/, false) ? "variableName.function" : "variableName";
}

/** @type {import("@codemirror/language").StreamParser<State>} */
const mscript = {
  name: "ms2",
  startState: () => ({ comments: 0, isTemplate: false, isString: false, quotesBraces: false, depth: 0 }),
  token(stream, state) {
    const command = stream.sol() && stream.match(/^\s*@(\w+)/, false)?.[1];
    if (command && (!state.isTemplate || command === "endecho")) {
      const wasComment = state.comments > 0;
      state.comments = Math.max(0, state.comments + (command === "comment") - (command === "endcomment"));
      state.isTemplate = command === "echo" && !wasComment;
      state.quotesBraces ||= command === "braces" && !wasComment;
      stream.skipToEnd();
      return wasComment && state.comments ? "comment" : "meta";
    }
    if (state.comments || stream.sol() && stream.match("#!")) {
      stream.skipToEnd();
      return "comment";
    }
    const style = (state.isTemplate ? inTemplate : state.isString ? inString : inCode)(stream, state);
    if (stream.eol() && !stream.string.endsWith("\\")) state.isString = false;
    return style;
  },
  indent(state, after, context) {
    if (state.isTemplate || state.comments) return null;
    if (/^(define\b|@)/.test(after)) return 0;
    return Math.max(0, state.depth - /^(endif|endwhile|until|elif|else)\b/.test(after)) * context.unit;
  },
  languageData: {
    commentTokens: { line: ";" },
    indentOnInput: /^\s*(endif|endwhile|until |elif |else|define )$/,
  },
};

const MPSL_KEYWORDS = "sub if else while for foreach break return local eq ne NULL".split(" ");
const mpsl = clike({ name: "mpsl", keywords: Object.fromEntries(MPSL_KEYWORDS.map(word => [word, true])) });

const BY_LANGUAGE = new Map([["ms2", mscript], ["mpsl", mpsl]]);
const BY_NAME = [
  [/\.(s?html?|svg|xml)$/i, html],
  [/\.css$/i, css],
  [/\.m?js$/i, javascript],
  [/\.json$/i, json],
  [/\.conf$/i, properties],
  [/^ms2\/.*\.inc$/i, mscript],
];

/**
 * @param {string} language as the server names it, or nothing
 * @param {string} path
 * @returns {import("@codemirror/state").Extension}
 */
export function colours(language, path) {
  const parser = BY_LANGUAGE.get(language) ?? BY_NAME.find(([pattern]) => pattern.test(path))?.[1];
  const calls = tagHighlighter([{ tag: tags.function(tags.variableName), class: "tok-function" }]);
  return parser ? [StreamLanguage.define(parser), syntaxHighlighting(classHighlighter), syntaxHighlighting(calls)] : [];
}
