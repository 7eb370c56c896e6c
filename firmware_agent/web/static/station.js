// The station's page: every bed or vehicle on one screen, the worst first.

import { ask } from "/api.js";
import { isUrgent } from "/banners.js";
import { Login } from "/door.js";
import { Handover, Roster } from "/handover.js";
import { link, useDraft, useNews, useRoute } from "/hooks.js";
import { Nights } from "/nights.js";
import { Sound } from "/sound.js";
import { html, render, useEffect, useMemo } from "/vendor/htm-preact.js";
import { Button, Field, lasting } from "/widgets.js";

const CROWDED = 24; // units, beyond which the calm ones are drawn small
const OUT_OF_TOUCH = { offline: "Switched off", silent: "No news", unknown: "No news yet" };

const urgent = (alarm) => isUrgent(alarm) && !["missing", "no_broker"].includes(alarm.kind);
const alarmsOf = (board) => (board ? [...board.alarms, ...board.units.flatMap((unit) => unit.alarms)] : []);

function Station() {
  const seen = useNews((board) => board);
  const [page] = useRoute();
  const [carer, patch] = useDraft("carer", localStorage);
  const board = seen.last;
  const sounding = alarmsOf(board).filter((alarm) => alarm.sounding);
  const old = !seen.live;
  document.title = sounding.length || seen.lost ? "⚠ breathwatch station" : "breathwatch station";
  useEffect(() => sounding.length > 0 && scrollTo(0, 0), [sounding.length]);
  const troubled = board?.units.filter((unit) => unit.alarms.length) ?? [];
  const calm = board?.units.filter((unit) => !unit.alarms.length) ?? [];
  const tiles = (units) => units.map((unit) => html`<${Tile} key=${unit.device} unit=${unit} old=${old} />`);
  const calmTiles = useMemo(() => tiles(calm), [board, old]);

  function screen() {
    if (seen.locked) return html`<${Login} forgotten="The password is in the station's settings file." />`;
    if (page === "handover") return html`<${Handover} board=${seen.live} />`;
    if (page === "roster") return html`<${Roster} board=${seen.live} />`;
    if (page === "nights") return html`<${Nights} title="Nights and trips" forms=${{ html: "Report" }} />`;
    return html`<main id="calm" class="board ${calm.length > CROWDED ? "crowded" : ""}">${calmTiles}</main>
      ${seen.live?.units.length === 0 && html`<p class="trouble">No unit has been heard yet.</p>`}
      <nav class="menu"><a href=${link("handover")}>Handover</a><a href=${link("nights")}>Nights and trips</a><a href=${link("roster")}>Units</a></nav>
      <footer>breathwatch is no certified medical device.</footer>`;
  }

  return html`<header>
      ${old && !seen.waiting && (board || !seen.locked) &&
      html`<p id="stale" class="warning" role="alert">${seen.locked ? "This screen is not watching. Log in again." : "No news from the station. This screen is not watching."}</p>`}
      ${seen.live?.alarms.map((alarm) => html`<div class="alarm"><p role="alert"><b>The station cannot hear any unit</b>, for ${lasting(alarm.lasted_s)}: ${board.broker_problem}.</p>
        <${Answer} device=${null} alarms=${[alarm]} /></div>`)}
      ${Object.entries(seen.live?.problems ?? {}).map(([part, text]) => html`<p class="trouble">Trouble with the ${part}: ${text}.</p>`)}
      ${board && html`<div class="pair bar">
        <${Sound} rhythm=${sounding.some(urgent) ? "urgent" : sounding.length || seen.lost ? "blind" : null} />
        <${Field} name="carer" placeholder="Your name" aria-label="Your name" maxlength="40" autocapitalize="words" value=${carer.name} set=${(name) => patch({ name })} />
      </div>`}
      <div id="troubled" class="board">${tiles(troubled)}</div>
    </header>
    ${screen()}`;
}

function Tile({ unit, old }) {
  const { device, alarms, people } = unit;
  const mood = alarms.some(urgent) ? "urgent" : alarms.length ? "doubt" : "";
  const unheard = old ? "No news" : unit.in_car && unit.link !== "unknown" ? "Parked, or out of range" : OUT_OF_TOUCH[unit.link];
  const told = (person) => {
    if (old || !person.state) return unheard ?? "No news yet";
    if (["standby", "away"].includes(person.state)) return `${person.text}, ${lasting(person.lasted_s)}`;
    return person.rate_bpm ? `${person.text}, ${Math.round(person.rate_bpm)}/min` : person.text;
  };
  const unalarmed = people.filter((person) => !alarms.some((alarm) => alarm.subject === person.name));
  return html`<section class="tile ${mood}" data-device=${device}>
    <h2>${device}</h2>
    ${alarms.map((alarm) => html`<p><b>${old && "Last heard: "}${alarm.subject ? `${alarm.subject}: ` : ""}${alarm.text}</b>${!old && ` for ${lasting(alarm.lasted_s)}`}</p>`)}
    ${unalarmed.map((person) => html`<p class=${old ? "" : person.state}><span>${person.name}</span> <span>${told(person)}</span></p>`)}
    ${!people.length && !alarms.length && html`<p>${unheard ?? "No news yet"}</p>`}
    ${!old && unit.faults.length > 0 && html`<p class="fault">Fault: ${unit.faults.join(", ")}</p>`}
    ${!old && alarms.length > 0 && html`<${Answer} device=${device} alarms=${alarms} />`}
  </section>`;
}

function Answer({ device, alarms }) {
  const [carer] = useDraft("carer", localStorage);
  const answer = alarms.find((alarm) => alarm.answer)?.answer;
  return html`${answer && html`<p class="answer">${answer.text}, ${lasting(answer.ago_s)} ago</p>`}
    ${alarms.some((alarm) => alarm.sounding) && html`<${Button} action=${() => ask("/answer", { device, who: carer.name ?? "" })}>I am coming<//>`}`;
}

const root = document.getElementById("app");
root.textContent = "";
render(html`<${Station} />`, root);
