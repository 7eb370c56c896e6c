// The monitor: everyone's state first, and then the detail.

import { ask } from "/api.js";
import { CarerName, isUrgent, named, severity } from "/banners.js";
import { link } from "/hooks.js";
import { html } from "/vendor/htm-preact.js";
import { Button, Row, lasting, sorted, timeOfDay } from "/widgets.js";

const SITES = { chest: "Chest", abdomen: "Belly", bed: "Mattress", reference: "Off the body", none: "Tag" };
const LEVELS = ["No warning", "First warning", "Second warning", "Alarm"];

const alarmsOf = (unit, name) => sorted(unit.alarms.filter((alarm) => alarm.subject === name), severity);

export function Live({ seen }) {
  const unit = seen.live;
  const worst = (person) => Math.min(...(unit ? alarmsOf(unit, person.name) : []).map(severity), 99);
  const people = sorted(seen.last?.people ?? [], worst);
  const inCar = seen.last?.in_car;
  return html`<main>
    <div id="people" class=${people.length > 2 ? "many" : ""}>
      ${people.map(({ name }) => html`<${Person} key=${name} name=${name} unit=${unit} controls=${!inCar} />`)}
    </div>
    ${unit && people.length > 1 && people.some((person) => person.state !== "standby") &&
    html`<${Button} key=${unit.alarms.map(named).join()} action=${() => ask("/standby", { on: true }).then(() => null)}>Standby for everyone<//>`}
    ${unit && inCar && html`<${Drive} drive=${people[0].drive} />`}
    <nav class="menu">
      <a href=${link("nights")}>${inCar ? "Trips" : "Nights"}</a>
      <a href=${link("people")}>${inCar ? "Driver" : "People"}</a>
      <a href=${link("settings")}>Settings</a>
    </nav>
    ${unit && html`<${Detail} unit=${unit} />`}
    ${!inCar && html`<${CarerName} />`}
    <footer>breathwatch is no certified ${inCar ? "vehicle safety system" : "medical device"}.</footer>
  </main>`;
}

// `unit` is null while there is no fresh news.
export function Person({ name, unit, controls }) {
  const person = unit?.people.find((each) => each.name === name);
  if (!person) return html`<article class="unknown"><h2>${name}</h2><p class="state">No news</p></article>`;
  const [alarm] = alarmsOf(unit, name);
  const resting = person.state === "standby";
  const text = alarm && person.state !== "apnea" ? alarm.text : resting && person.left_bed ? `${person.text}, out of bed` : person.text;
  // The scale never shrinks below a breath, so a pause looks flat.
  const scale = Math.max(0.8, ...person.waveform.map(Math.abs)) * 1.05;
  const standby = () => ask("/standby", { on: !resting, subject: name }).then(() => null);
  return html`<article class=${alarm ? (isUrgent(alarm) ? "apnea" : "no_signal") : person.state}>
    <h2>${name}</h2>
    <p class="state">${text}</p>
    <p class="rate"><b>${person.rate_bpm?.toFixed(0) ?? "–"}</b> /min</p>
    <svg viewBox="0 -1 200 2" preserveAspectRatio="none" role="img" aria-label="The last 20 seconds of breathing">
      <polyline points=${person.waveform.map((y, x) => `${x},${-y / scale}`).join(" ")} />
    </svg>
    ${controls && html`<${Button} key=${`${resting} ${alarm?.kind}`} action=${standby}>${resting ? "Watch again" : "Standby"}<//>`}
    ${person.excuses.slice(0, 1).map((excuse) => html`<p class="note">${excuse.text}</p>`)}
  </article>`;
}

const Drive = ({ drive }) => html`<section id="drive">
  <ul>
    <${Row} what="The car" detail=${drive.moving ? "moving" : "parked"} />
    <${Row} what="Drowsiness" detail=${drive.text} />
    <${Row} what="Level" detail=${LEVELS[drive.level]} />
    <${Row} what="At the wheel" detail=${lasting(drive.wheel_s)} />
    <${Row} what="Judged on this trip" detail=${drive.judged_share === null ? "–" : `${Math.round(100 * drive.judged_share)} %`} />
  </ul>
  <${Button} action=${() => ask("/rested", {}).then(() => "A new shift has begun.")}>New driver, or rested<//>
</section>`;

function Detail({ unit }) {
  const tagName = (tag) => (tag.epc === "wifi" ? "WiFi" : `${SITES[tag.site]} …${tag.epc.slice(-4)}`);
  return html`
    <h3>Recent alarms</h3>
    <ul id="recent">
      ${unit.recent.map((alarm) => html`<${Row} what=${named(alarm)} detail="${timeOfDay(alarm.began_ago_s)}, for ${lasting(alarm.lasted_s)}" />`)}
      ${!unit.recent.length && html`<${Row} what="None since the unit started." />`}
    </ul>
    ${unit.people.map((person) => html`
      <h3>Tags of ${person.name}</h3>
      ${person.advice && html`<p class="trouble">${person.advice}</p>`}
      <ul class="tags">
        ${person.tags.map((tag) => html`<${Row} what=${tagName(tag)} detail=${tag.advice ?? (tag.reads_per_s ? "In sight" : "Out of sight")} />`)}
      </ul>`)}
    <h3>Unit</h3>
    <ul id="health">${unit.health.map(({ part, problem }) => html`<${Row} what=${part} detail=${problem ? "in trouble" : "working"} />`)}</ul>`;
}
