// Steering. A control shows what the run is really doing, so a refused change springs back.
"use strict";

// A refusal names settings by their keys. Here they have the names of their controls.
const PAGE_WORDS = [
  [/\b(beams\.\d+\.angle_deg|dsp\.look_deg)\b/g, "Azimuth"],
  [/\bbeams\.\d+\.(elevation|gate|follow|range|doppler)\w*/g, (_, word) => word[0].toUpperCase() + word.slice(1)],
  [/\bbeams\.(\d+)\b/g, "beam $1"],
  [/\bdsp\.training\b/g, "Training"],
  [/\bdetect\.pfa\b/g, "Pfa"],
  [/\bbeamformer\.method\b/g, "Method"],
  [/\bunknown key beamformer\./g, "there is no argument "],
  [/\bbeamformer\.(?=\w)|^beamformer: /gm, ""],
];

const inPageWords = (refusal) => PAGE_WORDS.reduce((text, [key, words]) => text.replace(key, words), refusal);

const controls = {
  busy: false,  // a command is on its way
  shown: null,  // the settings whose choices are listed

  // `changes` are by key, as `--set` takes them.
  async send(changes) {
    const set = Object.entries(changes).map(([key, value]) => `${key}=${value}`);
    this.busy = true;
    this.answer("sent", "Sending…");
    try {
      const reply = await fetch("steer", { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ set }) });
      const { pulse, refused } = reply.ok ? await reply.json() : { refused: await reply.text() };
      if (refused) this.answer("refused", `Refused: ${inPageWords(refused)}`);
      else this.answer("accepted", `From pulse ${pulse.toLocaleString("en")}: ${set.map((text) => text.replace(/=$/, " unset").replace("=", " = ")).join(", ")}`);
    } catch {
      this.answer("refused", "No answer: the page has lost its server.");
    }
    this.busy = false;
    this.show();
  },

  answer(outcome, text) {
    Object.assign(byId("answer"), { textContent: text }).dataset.outcome = outcome;
  },

  pick({ track, gate, angleDeg }) {
    const { keys } = view.model.settings.controls;
    return this.send(track == null ? { [keys.angle]: angleDeg, [keys.gate]: gate } : { [keys.follow]: track });
  },

  show() {
    const { settings, run } = view.model ?? {}, given = settings?.controls, running = ["live", "behind", "stale", "waiting"].includes(byId("state").dataset.state);
    byId("controls-panel").hidden = !given;
    byId("steering").disabled = !running || paused;
    const picks = Boolean(given?.keys.gate && running && !paused);
    if (picks !== Boolean(view.onPick)) {
      view.onPick = picks ? (place) => this.pick(place) : null;
      view.draw();
    }
    if (settings && settings.id !== this.shown?.id) this.answer("", "");
    if (!given) return void (this.shown = settings);
    if (settings !== this.shown) {
      byId("method").replaceChildren(...given.methods.map((name) => new Option(name)));
      byId("arguments").replaceChildren(...given.arguments.map((text) => new Option(text)));
      this.shown = settings;
    }
    const { pointing } = view, numbers = (view.model.at("tracks")?.rows ?? []).map(([number]) => number);
    const choices = [...new Set(["none", "strongest", "nearest", ...numbers, given.follow ?? "none"])];
    if (document.activeElement !== byId("follow") && `${choices}` !== `${Array.from(byId("follow").options, ({ value }) => value)}`) {
      byId("follow").replaceChildren(...choices.map((choice) => new Option(typeof choice === "number" ? `track ${choice}` : choice, choice)));
    }
    const values = {
      follow: given.follow ?? "none", method: given.method, training: given.training, pfa: given.pfa?.toExponential(), argument: "",
      angle: pointing && fixed(pointing.angle_deg), elevation: run.planar && pointing && fixed(pointing.elevation_deg), gate: pointing?.gate,
    };
    for (const [name, value] of Object.entries(values)) {
      byId(name).parentElement.hidden = !given.keys[name];
      if (!this.busy && document.activeElement !== byId(name)) byId(name).value = value ?? "";
    }
  },
};

byId("steering").onchange = ({ target }) => {
  const { id } = target, value = target.value.trim(), { keys } = view.model.settings.controls;
  target.blur();
  if (!value) return;
  if (id === "argument") {
    const [name, ...rest] = value.split("=");
    if (/^\w+$/.test(name.trim())) controls.send({ [keys.argument + name.trim()]: rest.join("=").trim() });
    else controls.answer("refused", "Refused: write an argument as name = value, such as probability = 0.95");
  } else {
    controls.send({ [keys[id]]: id === "follow" && value === "none" ? "" : value });
  }
};
