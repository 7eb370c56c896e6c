// Every stored night or trip, by person and date.

import { link, useDraft, usePoll } from "/hooks.js";
import { html } from "/vendor/htm-preact.js";
import { Awaited, Field, Row, Screen } from "/widgets.js";

const FORMS = { html: "Report", csv: "CSV", edf: "EDF" };

export function Nights({ title, forms = FORMS }) {
  const { data: periods, refusal } = usePoll("/history.json", 30000);
  const [chosen, choose] = useDraft("nights");
  const monthOf = (period) => period.started?.slice(0, 7) ?? "Undated";
  const options = (all, of) => ({ "": all, ...Object.fromEntries(periods.map((period) => [of(period), of(period)])) });
  const shown = periods?.filter((period) => (!chosen.who || period.who === chosen.who) && (!chosen.month || monthOf(period) === chosen.month));
  return html`<${Screen} title=${title} back=${link()}>
    ${!periods
      ? html`<${Awaited} refusal=${refusal} />`
      : html`<div class="pair">
            <${Field} label="Who" options=${options("Everyone", (period) => period.who)} value=${chosen.who} set=${(who) => choose({ who })} />
            <${Field} label="Month" options=${options("Any", monthOf)} value=${chosen.month} set=${(month) => choose({ month })} />
          </div>
          <ul id="history">
            ${shown.map((period) => html`<${Row} key=${period.id} what="${period.who}, ${period.started ?? "undated"}" detail=${period.text}>
              <p>${Object.entries(forms).map(([form, text]) => html`<a href="/nights/${encodeURIComponent(period.id)}.${form}">${text}</a>`)}
                ${period.has_reads && html`<a href="/nights/${encodeURIComponent(period.id)}/reads">Raw reads</a>`}</p>
            <//>`)}
            ${!shown.length && html`<${Row} what="None is stored." />`}
          </ul>`}
  <//>`;
}
