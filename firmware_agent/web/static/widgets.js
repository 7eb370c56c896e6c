// The parts that every screen is made of. Preact puts all values in as text, never as markup.

import { Refusal, mistake } from "/api.js";
import { createContext, html, useContext, useEffect, useRef, useState } from "/vendor/htm-preact.js";

const SAID_MS = 12000; // what a button was told is soon old news
const Mistakes = createContext({});

export const lasting = (s) => (s < 120 ? `${Math.round(s)} s` : s < 7200 ? `${Math.round(s / 60)} min` : `${(s / 3600).toFixed(1)} h`);
export const timeOfDay = (agoS) => new Date(Date.now() - 1000 * agoS).toLocaleTimeString([], { timeStyle: "short" });
export const sorted = (items, rank) => [...items].sort((a, b) => rank(a) - rank(b));

export function numberOf(key, text) {
  const number = Number(String(text).replace(",", "."));
  if (!Number.isFinite(number)) throw mistake(key, "Write a number, or leave it empty.");
  return String(text).trim() === "" ? null : number;
}

// Runs one action at a time. It may give words for its success, and throws a Refusal.
function useAction(action) {
  const [state, setState] = useState({});
  const run = async (event) => {
    event.preventDefault();
    if (state.busy) return;
    setState({ busy: true });
    try {
      setState({ done: await action(event) });
    } catch (error) {
      setState({ refusal: error instanceof Refusal ? error : new Refusal("That did not work. Load the page again.") });
    }
  };
  return [state, run, () => setState({})];
}

function Outcome({ done, refusal }) {
  if (refusal) return html`<p class="warning said" role="alert">${refusal.message}</p>`;
  return typeof done === "string" && html`<p class="done said" role="status">${done}</p>`;
}

export function Button({ action, children, plain = true, saidMs = SAID_MS, ...rest }) {
  const [state, run, forget] = useAction(action);
  useEffect(() => {
    const timer = state.done || state.refusal ? setTimeout(forget, saidMs) : null;
    return () => clearTimeout(timer);
  }, [state]);
  return html`<button type="button" class=${plain ? "plain" : ""} disabled=${state.busy} onClick=${run} ...${rest}>${children}</button>
    <${Outcome} ...${state} />`;
}

// Shows each mistake at its field, and those that have no field here above the button.
export function Form({ action, submit, children }) {
  const [state, run, forget] = useAction(action);
  const form = useRef(null);
  const mistakes = state.refusal?.fields ?? {};
  const elsewhere = Object.keys(mistakes).filter((key) => !form.current?.elements.namedItem(key));
  const refusal = elsewhere.length ? new Refusal(elsewhere.map((key) => mistakes[key]).join(" ")) : state.refusal;
  useEffect(() => {
    const first = form.current?.querySelector(".mistake, .said");
    first?.closest("details")?.setAttribute("open", "");
    first?.scrollIntoView({ block: "center" });
  }, [state]);
  return html`<form ref=${form} onSubmit=${run} onInput=${() => state.done && forget()}>
    <${Mistakes.Provider} value=${mistakes}>${children}<//>
    <${Outcome} done=${state.done} refusal=${refusal} />
    <button disabled=${state.busy}>${state.busy ? "One moment…" : submit}</button>
  </form>`;
}

// `options` makes it a choice, from an object of values and their words.
export function Field({ name, label, hint, kind = "text", options, value, set, ...rest }) {
  const wrong = useContext(Mistakes)[name];
  const [shown, setShown] = useState(false);
  const common = { name, value: value ?? "", onInput: ({ target }) => set(target.value), "aria-invalid": Boolean(wrong), ...rest };
  const type = kind === "time" ? "time" : kind === "password" && !shown ? "password" : "text";
  return html`<div class="field">
    <label>${label}
      ${options
        ? html`<select ...${common}>${Object.entries(options).map(([key, text]) => html`<option value=${key}>${text}</option>`)}</select>`
        : html`<input type=${type} inputmode=${kind === "number" ? "decimal" : null} autocapitalize="none" autocomplete="off" spellcheck=${false} ...${common} />`}
    </label>
    ${kind === "password" && html`<${Check} checked=${shown} set=${setShown}>Show it<//>`}
    ${wrong && html`<p class="mistake" role="alert">${wrong}</p>`}
    ${hint && html`<small>${hint}</small>`}
  </div>`;
}

export const Check = ({ checked, set, children }) =>
  html`<label class="pick"><input type="checkbox" checked=${checked} onChange=${({ target }) => set(target.checked)} />${children}</label>`;

export const Screen = ({ title, step, back, children }) => html`<main class="narrow">
  <nav class="top">${back ? html`<a href=${back}>‹ Back</a>` : html`<span />`}<span>${step}</span></nav>
  <h1>${title}</h1>
  ${children}
</main>`;

// For a screen whose data has not come.
export const Awaited = ({ refusal }) => html`<p class=${refusal ? "warning" : "note"}>${refusal?.message ?? "Loading…"}</p>`;

export const Row = ({ what, detail, children }) => html`<li><span>${what}</span><span>${detail}</span>${children}</li>`;
