// A report is the live page with one frame for each beam, which holds the whole recording, and a time cursor.
"use strict";

const recordings = JSON.parse(byId("recording").textContent);

// A second recording gets a copy of the first one's elements, and the two take turns in the grid, with the headers first.
function addSecondView() {
  const copy = byId("run").cloneNode(true);
  for (const element of [copy, ...copy.querySelectorAll("[id]")]) element.id = `b-${element.id}`;
  byId("runs").append(copy);
  byId("runs").className = "pair";
  [byId("run"), copy].forEach((run, side) => {
    run.querySelectorAll("header, section").forEach((panel, n) => { panel.style.order = n ? 2 * n + side : side - 2; });
  });
  new RunView("b-");
}

function showSettings(view, settings, other) {
  const theirs = new Map(other), differs = ([key, value]) => other && theirs.get(key) !== value;
  view.part("settings").replaceChildren(...settings.map((pair) => (
    Object.assign(document.createElement("div"), { textContent: pair.join(" = "), className: differs(pair) ? "differs" : "" })
  )));
  view.part("settings-panel").hidden = false;
}

// Under the two headings: each setting that the runs began with and that differs, and their commands if those do.
function showDifferences() {
  const sides = recordings.map(({ settings }) => new Map(settings));
  const keys = [...new Set(sides.flatMap((side) => [...side.keys()]))].sort(new Intl.Collator("en", { numeric: true }).compare);
  const rows = keys.map((key) => [key, ...sides.map((side) => side.get(key) ?? "not set")]);
  rows.push(["commands", ...shared.views.map(({ model }) => commandLines(model).join("\n") || "none")]);
  const differing = rows.filter(([, a, b]) => a !== b);
  fillTable(byId("differences"), differing.length ? [["setting", "A", "B"], ...differing] : []);
  byId("differences-note").textContent = differing.length ? `${differing.length} difference${differing.length === 1 ? "" : "s"}` : "nothing: the settings and the commands are the same";
  byId("differences-panel").hidden = false;
}

if (recordings.length > 1) addSecondView();
recordings.forEach(({ file, created, settings, frames }, n) => {
  const view = shared.views[n], choose = (beam) => view.absorb({ ...frames[0], ...frames[beam] });
  choose(0);
  view.onBeam = (beam) => {
    choose(beam);
    drawAll();
  };
  const title = recordings.length > 1 ? `${file}, recorded` : "Recorded";
  view.showState("ended", `${title} ${created.slice(0, 16).replace("T", " ")} UTC${frames[0].complete ? "" : ", ended early"}`);
  showSettings(view, settings, recordings[1 - n]?.settings);
});
if (recordings.length > 1) showDifferences();

// The cursor steps through the instants of the recordings that share the first one's clock.
const clock = view.model.run.clock;
const instants = [...new Set(alike(view, (run) => run.clock.label).flatMap(({ model }) => model.times))].sort((a, b) => a - b);
let playing = null;

// A recording that does not reach to the cursor is dimmed.
function seek(index) {
  byId("cursor").value = index;
  shared.time = instants[index];
  byId("cursor-time").textContent = clock.unit ? readout(clock).value(0, shared.time) : `pulse ${shared.time}`;
  for (const { model: { times }, prefix } of alike(view, (run) => run.clock.label)) {
    byId(`${prefix}panels`).classList.toggle("old", shared.time < times[0] || shared.time > times.at(-1));
  }
  drawAll();
}

// In the recording's own time, but no quicker than two seconds for all of it, and no slower than a minute.
function play(wanted) {
  clearInterval(playing);
  playing = null;
  byId("play").textContent = wanted ? "Pause" : "Play";
  byId("play").setAttribute("aria-pressed", wanted);
  if (!wanted) return;
  const last = instants.length - 1, from = +byId("cursor").value % last, began = performance.now();
  const lengthS = Math.max(2, Math.min(60, clock.unit ? instants[last] - instants[0] : 10));
  playing = setInterval(() => {
    const index = Math.min(last, from + Math.floor(last * (performance.now() - began) / 1000 / lengthS));
    seek(index);
    if (index === last) play(false);
  }, 50);
}

shared.onSeek = (time) => {
  play(false);
  const away = instants.map((instant) => Math.abs(instant - time));
  seek(away.indexOf(Math.min(...away)));
};
if (instants.length > 1) {
  byId("timeline").hidden = false;
  byId("cursor").max = instants.length - 1;
  byId("cursor").oninput = ({ target }) => shared.onSeek(instants[target.value]);
  byId("play").onclick = () => play(!playing);
  seek(instants.length - 1);
} else {
  drawAll();
}
