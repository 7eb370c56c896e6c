// Makes the page a bedside monitor. Browsers allow sound only after a tap.

import { html, useEffect } from "/vendor/htm-preact.js";

const RHYTHMS = {
  // Seconds on, off, on…, and then the rest: as the unit's own buzzer.
  urgent: { hz: 960, burst: [0.15, 0.1, 0.15, 0.1, 0.15, 0.35, 0.15, 0.1, 0.15], rest: 0.8 },
  blind: { hz: 620, burst: [0.9, 0.3, 0.9], rest: 4 },
};
const REVIVE_MS = 1000;

let audio = null;
let wakeLock = null;
let playing = { name: null, until: 0 };

const canSound = () => audio?.state === "running";
const staysAwake = () => wakeLock !== null && !wakeLock.released;

// `rhythm` is the name of the one that is wanted just now, or null.
export function Sound({ rhythm }) {
  useEffect(() => {
    const timer = setInterval(revive, REVIVE_MS);
    return () => clearInterval(timer);
  }, []);
  if (rhythm && canSound()) keepPlaying(rhythm);
  const screen = staysAwake() ? "The screen stays on." : "Keep the screen on yourself: a sleeping phone is silent.";
  return html`<section id="sound">
    <button id="listen" hidden=${canSound()} onClick=${enable}>Tap to let this page sound</button>
    <p id="sound-state" role="status">${canSound() ? `This page will sound alarms. ${screen}` : "This page cannot sound yet."}</p>
  </section>`;
}

async function enable() {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past an iPhone's mute switch
  if (!audio || audio.state === "closed") audio = new AudioContext();
  playing = { name: null, until: 0 };
  await audio.resume();
  play({ hz: 960, burst: [0.08] });
  await revive();
}

// A phone call suspends the sound, and a hidden page loses its hold on the screen.
async function revive() {
  if (!audio) return;
  if (!canSound()) audio.resume().catch(() => {});
  if (!staysAwake()) wakeLock = (await navigator.wakeLock?.request("screen").catch(() => null)) ?? null;
}

function keepPlaying(name) {
  const outranks = name === "urgent" && playing.name !== name;
  if (outranks || audio.currentTime >= playing.until) {
    playing = { name, until: play(RHYTHMS[name]) + RHYTHMS[name].rest };
  }
}

function play({ hz, burst }) {
  let at = audio.currentTime;
  burst.forEach((seconds, index) => {
    if (index % 2 === 0) {
      const tone = new OscillatorNode(audio, { type: "square", frequency: hz });
      tone.connect(audio.destination);
      tone.start(at);
      tone.stop(at + seconds);
    }
    at += seconds;
  });
  return at;
}
