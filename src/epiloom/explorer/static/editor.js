// The scenario's text, and the messages about it.

import { $, element, words } from "./page.js";

let errorLines = [];

function drawLines() {
  const line = (text, index) => element("div", { className: errorLines.includes(index + 1) ? "faulty" : "" }, text);
  $("lines").replaceChildren(...$("text").value.split("\n").map(line));
}

export function setText(text) {
  if ($("text").value === text) return;
  const { selectionStart, selectionEnd } = $("text");
  $("text").value = text;
  $("text").setSelectionRange(selectionStart, selectionEnd);
  drawLines();
}

function goTo(line) {
  $("source").open = true;
  const lines = $("text").value.split("\n");
  const first = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  $("text").focus({ preventScroll: true });
  $("text").setSelectionRange(first, first + (lines[line - 1]?.length ?? 0));
  $("lines").children[line - 1]?.scrollIntoView({ block: "center" });
}

// Problems are in red, each with its line if it has one. Notes are not errors.
export function showMessages(problems = [], notes = []) {
  if (!problems.length && !notes.length && !$("problems").firstChild && !errorLines.length) return;
  const paragraph = ({ message, line }) =>
    element("p", {}, ...(line ? [element("button", { onclick: () => goTo(line) }, `${words.line} ${line}`)] : []), message);
  const messages = [...problems, ...notes.map((message) => ({ message }))].map(paragraph);
  const close = element("button", { className: "close", ariaLabel: words.close, onclick: () => $("problems").replaceChildren() }, "×");
  $("problems").replaceChildren(...(messages.length ? [close, ...messages] : []));
  $("problems").className = problems.length ? "errors" : "";
  errorLines = problems.map(({ line }) => line).filter(Boolean);
  $("text").ariaInvalid = String(errorLines.length > 0);
  drawLines();
}

$("text").addEventListener("input", drawLines);
