// Picking a person's tags from those in range, which are grouped by the breath that they show.

import { Refusal } from "/api.js";
import { usePoll } from "/hooks.js";
import { html } from "/vendor/htm-preact.js";
import { Check, Form, sorted } from "/widgets.js";

const SITES = { none: "Place not given", chest: "On the chest", abdomen: "On the belly", bed: "On the mattress", reference: "Off the body" };
const ADVICE = {
  worn: "Let them lie still by the antenna and breathe as usual. Aim it until the bars stay green on their back and on each side. Tags across the mattress let the unit see an empty bed: tick those while nobody lies on them.",
  garment: "Let them lie still by the antenna in the band, and breathe as usual.",
  contactless: "Let them lie still in the bed and breathe as usual. Take away any tag that is not for this bed.",
  belt: "Stay parked, fasten the belt and sit still. Aim the antenna until the bars are green.",
};
const NO_SIGHT_DBM = -75;

// `savedName` is who they are on the unit, or null. `person.picks` is what was ticked or set by hand.
export function Tags({ person, patch, savedName, submit, action }) {
  const query = new URLSearchParams({ sensing: person.sensing, ...(savedName ? { name: savedName } : {}) });
  const { data, refusal } = usePoll(`/tags.json?${query}`, 1000);
  const picks = person.picks ?? {};
  const rows = rowsOf(person.tags, data?.tags ?? [], picks);
  const pick = (chosen, changes) => patch({ picks: { ...picks, ...Object.fromEntries(chosen.map((row) => [row.epc, { ...picks[row.epc], ...changes }])) } });
  const byBreath = ["worn", "garment"].includes(person.sensing);
  const breathOf = (row) => (byBreath && row.seen?.breath) || 0;
  const breaths = sorted(new Set(rows.map(breathOf)), (breath) => breath || Infinity);

  function save() {
    const ticked = rows.filter((row) => row.ticked);
    if (!ticked.length) throw new Refusal("No tag is ticked yet. Wait, or move the antenna closer.");
    if (new Set(ticked.map(breathOf).filter(Boolean)).size > 1) throw new Refusal("The ticked tags show two different breaths. Untick the other person's.");
    const offBody = (site) => site === "bed" || site === "reference";
    return action(ticked.map(({ epc, site, set }) => ({ epc, site, ...(set?.trim() && !offBody(site) ? { set: set.trim() } : {}) })));
  }

  return html`<${Form} submit=${submit} action=${save}>
    <p>${ADVICE[person.sensing]}</p>
    <p id="looking" class=${refusal || data?.problem || (byBreath && data?.breaths > 1) ? "warning" : "note"} role="status">${refusal?.message ?? status(data, byBreath)}</p>
    ${breaths.map((breath) => {
      const own = rows.filter((row) => breathOf(row) === breath);
      const rate = own.find((row) => row.seen?.rate_bpm)?.seen.rate_bpm;
      return html`<section key=${breath} class="breath">
        ${byBreath && html`<h3>${breath ? `One breath${rate ? `, ${Math.round(rate)} a minute` : ""}` : "No breath seen"}</h3>`}
        ${own.map((row) => html`<${Tag} key=${row.epc} row=${row} sensing=${person.sensing} pick=${(changes) => pick([row], changes)} />`)}
      </section>`;
    })}
    <p class="note">Cover a tag with your hand to see which bar is its own.${byBreath && " For spare clothes, name the clothes beside each tag."}</p>
  <//>`;
}

// The unit's guess ticks a tag only while it holds, and only for someone who has no tags yet.
function rowsOf(own, inRange, picks) {
  const ticked = Object.keys(picks).filter((epc) => picks[epc].ticked);
  const epcs = [...new Set([...own.map((tag) => tag.epc), ...inRange.map((tag) => tag.epc), ...ticked])].sort();
  return epcs.map((epc) => {
    const kept = own.find((tag) => tag.epc === epc);
    const seen = inRange.find((tag) => tag.epc === epc);
    return { epc, site: "none", ticked: Boolean(kept || (!own.length && seen?.suggested)), ...kept, ...picks[epc], seen };
  });
}

function status(found, byBreath) {
  if (found?.problem) return `The reader: ${found.problem}.`;
  if (byBreath && found?.breaths > 1) return "More than one person breathes in range, so nothing is ticked for you. Let the others leave, or tick by hand.";
  return found?.breaths ? "Breathing found." : "Looking for breathing. It takes up to a minute.";
}

function Tag({ row, sensing, pick }) {
  const { bed, ...onBody } = SITES;
  const worn = sensing === "worn" || sensing === "garment";
  return html`<div class="tag">
    <${Check} checked=${row.ticked} set=${(ticked) => pick({ ticked })}>Tag …${row.epc.slice(-4)}<//>
    ${row.seen
      ? html`<meter min=${NO_SIGHT_DBM} max="-40" low="-62" high="-55" optimum="-45" value=${row.seen.rssi_dbm ?? -40} aria-label="Signal" />`
      : html`<small>Out of sight</small>`}
    ${row.ticked && sensing !== "belt" && html`<select aria-label="Where it sits" value=${row.site} onInput=${({ target }) => pick({ site: target.value, ticked: true })}>
      ${Object.entries(worn ? { ...onBody, bed } : { none: "Around the bed", bed }).map(([site, text]) => html`<option value=${site}>${text}</option>`)}
    </select>`}
    ${row.ticked && worn && !["bed", "reference"].includes(row.site) &&
    html`<input aria-label="Clothes" placeholder="Clothes (optional)" maxlength="64" value=${row.set ?? ""} onInput=${({ target }) => pick({ set: target.value, ticked: true })} />`}
  </div>`;
}
