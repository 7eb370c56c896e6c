// Backups, their restoring after a question, and the support bundle.

import { Refusal, ask } from "/api.js";
import { go } from "/hooks.js";
import { html, useState } from "/vendor/htm-preact.js";
import { Button, Check } from "/widgets.js";

const PIECE_BYTES = 400000;

export const Backup = ({ inCar, tell }) => html`
  <h3>Backup</h3>
  <p class="note">It holds the settings with their passwords, and every stored ${inCar ? "trip" : "night"}. Keep it private.</p>
  <a class="button plain" href="/backup.zip">Download a backup</a>
  <${Restore} tell=${tell} />`;

export function Bundle() {
  const [withReads, set] = useState(false);
  return html`<h3>Reporting a fault</h3>
    <p class="note">A support bundle holds versions, settings and warnings, and no password, address or name.</p>
    <${Check} checked=${withReads} set=${set}>Add the breathing around the last five alarms<//>
    <a class="button plain" href="/bundle.zip${withReads ? "?reads" : ""}">Download a support bundle</a>`;
}

export function Restore({ tell }) {
  const [{ progress, preview, refusal }, setState] = useState({});

  async function send({ target }) {
    const [file] = target.files;
    if (!file) return;
    try {
      let answer = null;
      for (let offset = 0; offset === 0 || offset < file.size; offset += PIECE_BYTES) {
        setState({ progress: `Reading the backup: ${Math.round((100 * offset) / (file.size || 1))} %` });
        answer = await ask(`/restore/${offset}/${file.size}`, file.slice(offset, offset + PIECE_BYTES));
      }
      setState({ preview: answer });
    } catch (error) {
      setState({ refusal: error instanceof Refusal ? error.message : "That file cannot be read." });
    }
    target.value = ""; // so that the same file can be chosen again
  }

  async function restore() {
    await ask("/restore", {}, 600000);
    tell("The backup is restored.");
    go();
  }

  return html`<div class="field"><label>Restore a backup <input type="file" accept=".zip" onChange=${send} /></label></div>
    ${progress && html`<p class="note" role="status">${progress}</p>`}
    ${refusal && html`<p class="warning" role="alert">${refusal}</p>`}
    ${preview && html`<section class="question">
      <p>${preview.replaces.length ? `This replaces: ${preview.replaces.join(", ")}.` : "The settings stay as they are."}</p>
      ${preview.people.length > 0 && html`<p>The unit then watches ${preview.people.join(" and ")}.</p>`}
      <p>Nights or trips added: ${preview.nights}. None is lost, and the unit stays on this network.</p>
      <${Button} plain=${false} action=${restore}>Restore it<//>
      <${Button} action=${() => setState({})}>Cancel<//>
    </section>`}`;
}
