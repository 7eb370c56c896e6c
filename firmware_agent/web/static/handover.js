// The station's handover sheet, and its list of units.

import { ask } from "/api.js";
import { link, useDraft, usePoll } from "/hooks.js";
import { html, useState } from "/vendor/htm-preact.js";
import { Awaited, Button, Field, Form, Row, Screen, lasting, sorted } from "/widgets.js";

const SPANS = { 8: "8 hours", 12: "12 hours", 24: "24 hours", 168: "A week" };

export function Handover({ board }) {
  const [{ hours = "12" }, patch] = useDraft("handover");
  const { data: alarms, refusal } = usePoll(`/alarms.json?hours=${hours}`, 10000);
  const waits = sorted((alarms ?? []).map((alarm) => alarm.answered_after_s).filter((s) => s !== null), (s) => s);
  const unwell = board?.units.filter((unit) => unit.alarms.length || unit.faults.length || unit.people.some((person) => ["standby", "away"].includes(person.state)));
  const now = (unit) => [...unit.alarms.map((alarm) => alarm.text), ...unit.faults, ...unit.people.map((person) => `${person.name}: ${person.text ?? "no news"}`)];
  return html`<${Screen} title="Handover, ${new Date().toLocaleString([], { dateStyle: "medium", timeStyle: "short" })}" back=${link()}>
    <${Field} label="The last" options=${SPANS} value=${hours} set=${(to) => patch({ hours: to })} />
    <h3>To know now</h3>
    <ul>${unwell?.length ? unwell.map((unit) => html`<${Row} what=${unit.device} detail=${now(unit).join("; ")} />`) : html`<${Row} what=${board ? "Nothing." : "No news."} />`}</ul>
    <h3>Alarms</h3>
    ${!alarms
      ? html`<${Awaited} refusal=${refusal} />`
      : html`<p id="tally">Alarms: ${alarms.length}. Answered: ${waits.length}.${waits.length > 0 && ` Half within ${lasting(waits[Math.floor((waits.length - 1) / 2)])}, all within ${lasting(waits[waits.length - 1])}.`}</p>
          <ul id="episodes">${alarms.map((alarm) => html`<${Row} what="${alarm.began.slice(5, 16)} ${alarm.who}: ${alarm.what}"
            detail="${alarm.lasted_s === null ? "No end known" : `Lasted ${lasting(alarm.lasted_s)}`}. ${alarm.answer ? `${alarm.answer}, after ${lasting(alarm.answered_after_s)}` : "Not answered"}." />`)}</ul>`}
    <button onClick=${() => print()}>Print</button>
    <a class="button plain" href="/alarms.csv">Every alarm, as CSV</a>
    <a class="button plain" href="/periods.csv">Every night and trip, as CSV</a>
  <//>`;
}

export function Roster({ board }) {
  const [typed, patch] = useDraft("expect");
  const [retiring, setRetiring] = useState(null);
  async function expect() {
    await ask("/expect", { device: typed.device ?? "", name: typed.name ?? "", in_car: typed.place === "car" });
    patch(null);
    return "It is on the board.";
  }
  const retire = (device) =>
    retiring === device
      ? html`<p>It will no longer be missed. Its records stay.</p><${Button} plain=${false} action=${() => ask("/retire", { device })}>Retire ${device}<//>
          <${Button} action=${() => setRetiring(null)}>Keep it<//>`
      : html`<${Button} action=${() => setRetiring(device)}>Retire<//>`;
  return html`<${Screen} title="Units" back=${link()}>
    <h3>Expect a unit</h3>
    <${Form} submit="Expect it" action=${expect}>
      <${Field} name="device" label="Its name in topics" required value=${typed.device} set=${(device) => patch({ device })} />
      <${Field} name="name" label="Who it watches" autocapitalize="words" value=${typed.name} set=${(name) => patch({ name })} />
      <${Field} name="place" label="Where" options=${{ bed: "At a bedside", car: "In a vehicle" }} value=${typed.place ?? "bed"} set=${(place) => patch({ place })} />
    <//>
    <h3>Out of touch</h3>
    <ul id="absent">
      ${board?.units.filter((unit) => unit.link !== "online").map((unit) => html`<${Row} key=${unit.device} what=${unit.device}
        detail=${unit.people.map((person) => person.name).join(", ")}>${retire(unit.device)}<//>`)}
    </ul>
  <//>`;
}
