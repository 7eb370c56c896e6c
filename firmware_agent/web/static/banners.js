// The top of every screen: alarms, what to do about them, and whatever keeps the page from knowing.

import { ask } from "/api.js";
import { useDraft } from "/hooks.js";
import { html, useEffect } from "/vendor/htm-preact.js";
import { Button, Field, lasting, sorted } from "/widgets.js";

const WORST_FIRST = ["apnea", "rate_low", "drowsiness", "rate_high", "no_signal", "reader_fault", "break_due"];
const BLIND_KINDS = ["no_signal", "reader_fault"];

export const severity = (alarm) => WORST_FIRST.indexOf(alarm.kind);
export const isUrgent = (alarm) => ![...BLIND_KINDS, "break_due"].includes(alarm.kind);
export const named = (alarm) => `${alarm.who}: ${alarm.text}`;

export function rhythmOf({ last, lost }) {
  const resting = last?.people.every((person) => person.state === "standby");
  const heard = last && !resting ? last.alarms.filter((alarm) => alarm.kind !== "break_due") : [];
  return heard.some(isUrgent) ? "urgent" : heard.length || lost ? "blind" : null;
}

export function Banners({ seen }) {
  const alarms = sorted(seen.last?.alarms ?? [], severity);
  const headline = alarms.length ? named(alarms[0]) : seen.lost && !seen.setUp ? "No news from the unit" : null;
  document.title = headline ? `⚠ ${headline}` : "breathwatch";
  // Nothing floats above the page, so nothing is covered. Bad news brings the top into view.
  useEffect(() => headline && scrollTo(0, 0), [headline, alarms.length]);
  const failed = seen.live?.health.filter((each) => each.problem) ?? [];
  const buzzer = failed.find((each) => each.part === "buzzer");
  const others = failed.filter((each) => each !== buzzer && !(each.part === "reader" && alarms.some((alarm) => !alarm.subject)));
  return html`<header>
    <div id="alarms">${alarms.map((alarm, index) => html`<${Alarm} key=${named(alarm)} alarm=${alarm} old=${!seen.live} said=${alarms.slice(0, index)} />`)}</div>
    ${seen.live && !seen.live.in_car && alarms.length > 0 && html`<${Coming} answers=${alarms[0].answers} />`}
    <${Silence} seen=${seen} />
    ${buzzer && html`<p id="mute" class="warning" role="alert">${seen.live.can_sound ? `The buzzer may not sound: ${buzzer.problem}.` : "No sound: this unit has no buzzer set up."}</p>`}
    ${others.map(({ part, problem }) => html`<p class="trouble">Trouble with the ${part}: ${problem}.</p>`)}
  </header>`;
}

// A screen reader announces each change of an alert, so the time stands outside it.
const Alarm = ({ alarm, old, said }) => html`<div class="alarm ${isUrgent(alarm) ? "urgent" : ""}">
  <p><b role="alert">${old && "Last heard: "}${named(alarm)}</b> ${!old && html`<time>for ${lasting(alarm.lasted_s)}</time>`}</p>
  ${!said.some((each) => each.remedy === alarm.remedy) && html`<p>${alarm.remedy}</p>`}
  ${!old && alarm.excuses.map((excuse) => html`<p>${excuse.text}</p>`)}
</div>`;

function Coming({ answers }) {
  const [carer] = useDraft("carer", localStorage);
  const told = ({ by, who, ago_s }) => `${by === "button" ? "The button was pressed" : `${who ?? "Someone"} is coming`}, ${lasting(ago_s)} ago.`;
  return html`<div id="coming">
    <${Button} plain=${false} action=${() => ask("/answer", { who: carer.name ?? "" })}>I am coming<//>
    <p role="status">${answers.slice(-2).map(told).join(" ")}</p>
  </div>`;
}

export function CarerName() {
  const [carer, patch] = useDraft("carer", localStorage);
  return html`<${Field} name="carer" label="Your name" hint="The others see it when you tap “I am coming”." maxlength="40"
    autocapitalize="words" value=${carer.name} set=${(name) => patch({ name })} />`;
}

function Silence({ seen }) {
  if (seen.live || seen.waiting || (seen.locked && !seen.last)) return null;
  const text = seen.locked
    ? "This page is not watching. Log in again."
    : seen.setUp
      ? "Set-up: nobody is being watched yet."
      : "No news from the unit. Go and look, then check its power and this phone's network.";
  return html`<p id="stale" class="warning" role="alert">${text}</p>`;
}
