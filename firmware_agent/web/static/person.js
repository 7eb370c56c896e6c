// One person's name, limits and proof. Set-up and the People page both use these screens.

import { Person } from "/live.js";
import { TestBuzzer } from "/settings.js";
import { html, useEffect, useState } from "/vendor/htm-preact.js";
import { Field, numberOf } from "/widgets.js";

const SENSING = { worn: "On their chest and belly", garment: "In a knitted band", contactless: "Around the bed", belt: "On a seat belt, in a car" };
const PRESETS = { adult: "An adult or a child", infant: "A baby", sleep_apnea: "Someone with known sleep apnea" };
const PRESET_HINTS = {
  infant: "Shorter limits. A slow rhythm, like that of an adult who holds the baby, sounds.",
  sleep_apnea: "Every pause is counted, but only an unusually long one sounds. Ask their doctor first.",
};
const LONGEST_HOLD_S = 30;

export const NOBODY = { name: "", sensing: "worn", preset: "adult", alarms: {}, tags: [] };
export const whose = (name) => (name.trim() ? `${name.trim()}’s` : "Their");

const limitName = (field) => field.key.replace("alarms.", "");

// What is sent of a person. Limits are typed as text.
export function toSave({ name, sensing, preset, alarms, tags }) {
  const limits = Object.entries(alarms).map(([key, value]) => [key, typeof value === "string" ? numberOf(`alarms.${key}`, value) : value]);
  return { name, sensing, preset, tags, alarms: Object.fromEntries(limits.filter(([, value]) => value !== null)) };
}

// `ways` are the ways of sensing to offer. `limits` and `inForce` are left out during set-up.
export function About({ person, patch, ways, limits = [], inForce = {} }) {
  const inCar = person.sensing === "belt";
  const sensing = Object.fromEntries([...ways, person.sensing].map((way) => [way, SENSING[way] ?? "None: WiFi sensing"]));
  return html`
    <${Field} name="name" label=${inCar ? "The driver's name" : "Name"} maxlength="64" required autocapitalize="words" value=${person.name} set=${(name) => patch({ name })} />
    ${Object.keys(sensing).length > 1 &&
    html`<${Field} name="sensing" label="Where are the tags?" options=${sensing} value=${person.sensing} set=${(way) => patch({ sensing: way })} />`}
    ${!inCar && html`<${Field} name="preset" label="Who are they?" options=${PRESETS} hint=${PRESET_HINTS[person.preset]} value=${person.preset} set=${(preset) => patch({ preset })} />`}
    ${limits.length > 0 && html`<details open=${Object.keys(person.alarms).length > 0 || undefined}>
      <summary>Their own limits</summary>
      ${limits.map((field) => html`<${Field} name=${field.key} label=${field.label} kind="number" hint=${field.hint}
        placeholder=${inForce[limitName(field)] ? `Now ${inForce[limitName(field)]}` : ""} value=${person.alarms[limitName(field)]}
        set=${(text) => patch({ alarms: { ...person.alarms, [limitName(field)]: text } })} />`)}
    </details>`}`;
}

// `person` is as the unit lists them.
export function Proof({ person, seen }) {
  const [proven, setProven] = useState(false);
  const sounding = seen.live?.alarms.some((alarm) => alarm.subject === person.name && ["apnea", "rate_low"].includes(alarm.kind));
  useEffect(() => sounding && setProven(true), [sounding]);
  return html`
    <p>First, can you hear it ${person.sensing === "belt" ? "with the engine running" : "from where you will be"}?</p>
    <${TestBuzzer} />
    <p>${trial(person)}</p>
    <${Person} name=${person.name} unit=${seen.live} />
    ${proven && seen.live && html`<p id="proven">✓ The alarm went off for ${person.name} during this trial.</p>`}`;
}

function trial({ sensing, preset, in_force: { apnea_after_s: limitS } }) {
  if (sensing === "belt") return "Then stay parked, fasten the belt and sit still until the breathing shows.";
  if (preset === "infant") return "Then let a healthy adult lie with the tags on, and breathe slowly until it sounds. Never hinder a baby's breath.";
  if (limitS > LONGEST_HOLD_S) return `Their limit of ${limitS} seconds is too long for a held breath. Once the breathing shows, hold one for 10 seconds, and see the line go flat.`;
  return `Then, once the breathing shows, let a healthy adult with the tags breathe out, keep still and hold their breath until it sounds. That takes about ${limitS} seconds. Stop if it feels bad.`;
}
