// One run on the page: which panels it has, and what they show at the time cursor.
"use strict";

const CHARTS = {
  before: (view) => mapChart(view, "before"),
  after: (view) => mapChart(view, "after"),
  sinr: sinrChart,
  spectrogram,
  doppler: dopplerChart,
  waterfall: spatialWaterfall,
  capon: caponChart,
  eigenvalues: eigenvalueChart,
  ...Object.fromEntries(SIDES.map((side) => [side, (view) => patternChart(view, side)])),
};

// A run of one window has nothing to plot against time.
function panelsOf({ run: { radar, beams, single, planar }, maps: drawn, latest }) {
  const beam = beams > 0, maps = radar?.lines > 1 && radar.gates > 1 && (drawn.length > 0 || latest.state !== "ended");
  return {
    plan: radar, before: maps, after: maps, objects: radar?.detects_on,
    sinr: beam && !single, spectrogram: beam && !single, waterfall: beam && !single, capon: beam && single,
    joint: beam, tx: beam, rx: beam, vertical: beam && planar, doppler: beam, eigenvalues: beam,
  };
}

const commandLines = ({ run, commands }) => commands.map(({ time_s, text }) => `${readout(run.clock).value(0, time_s)}: ${text}`);

class RunView {
  // The ids of its elements begin with `prefix`.
  constructor(prefix = "") {
    Object.assign(this, { prefix, model: null, charts: {}, plan: null, built: null, onPick: null, onBeam: null, mapTopDb: MAP_LEAST_TOP_DB });
    this.part("beam").onchange = ({ target }) => this.onBeam(+target.value);
    shared.views.push(this);
  }

  part(name) { return byId(this.prefix + name); }

  // The charts are built anew when any of these changes.
  get layout() { return [this.model, this.model.settings.methods.length, panelsOf(this.model).after]; }
  get patterns() { return this.model.patternsAt(shared.time); }
  get pointing() { return this.model.at("pointing", shared.time)?.beams[this.model.run.beam]; }
  get marks() { return { lookDeg: this.patterns?.look_deg, sources: this.model.at("spectra", shared.time)?.sources ?? [] }; }

  absorb(frame) {
    if (frame.run) {
      if (this.model && frame.run.id !== this.model.run.id) [shared.zoom, this.mapTopDb, this.plan] = [{}, MAP_LEAST_TOP_DB, null];
      this.model = new RunModel(frame.run);
    }
    this.model?.absorb(frame);
    for (const { top_db } of frame.maps ?? []) this.mapTopDb = Math.max(this.mapTopDb, 10 * Math.floor(top_db / 10));
  }

  showState(state, text) {
    Object.assign(this.part("state"), { textContent: text }).dataset.state = state;
    this.part("panels").classList.toggle("old", ["stale", "disconnected", "starting", "compiling"].includes(state));
  }

  build() {
    const { run } = this.model, panels = panelsOf(this.model);
    document.title = `${shared.views.map(({ model }) => model.run.name).join(" and ")} · mimobeam`;
    this.part("name").textContent = run.name;
    this.part("sinr-title").textContent = run.without_sinr ? "Output power" : "Output SINR";
    this.part("without-sinr").textContent = run.beams ? run.without_sinr ?? "" : "";
    this.part("empty").hidden = true;
    this.part("panels").hidden = false;
    this.part("panels").classList.toggle("gated", !!run.radar);
    this.part("panels").classList.toggle("spatial", !run.radar && run.truth);
    this.part("beam").hidden = run.beams < 2;
    this.part("beam").replaceChildren(...Array.from({ length: run.beams }, (_, n) => new Option(`Beam ${n}`, n, false, n === run.beam)));
    const key = { detection: run.radar?.detects_on, jammer: run.radar?.detects_on, track: run.radar?.tracks, beam: run.beams, truth: run.truth };
    for (const entry of this.part("plan-key").children) entry.hidden = !key[entry.className];
    for (const [name, shown] of Object.entries(panels)) this.part(`${name}-panel`).hidden = !shown;
    for (const chart of Object.values(this.charts)) chart.destroy();
    this.charts = Object.fromEntries(Object.entries(CHARTS).filter(([name]) => panels[name]).map(([name, make]) => [name, make(this)]));
    this.plan = run.radar ? this.plan ?? new PlanView(this) : null;
    this.built = this.layout;
  }

  // Each chart's data, and the index whose values its legend gives until the pointer asks for others.
  contents() {
    const { model, patterns } = this, { run, points, settings } = model, { time } = shared;
    const column = (n) => points.map((point) => point[n] ?? null), blank = (values) => values.map(() => null);
    const atAngle = (angleDeg) => Math.round(2 * ((angleDeg ?? 0) + 90));
    const spectrum = model.at("spectra", time), doppler = model.at("doppler", time);
    const eigenvalues = levels(spectrum?.eigenvalues_db ?? model.latest.eigenvalues_db ?? []);
    const [first, step] = dopplerLines(run, doppler?.power_db.length), lines = Array.from(doppler?.power_db ?? [], (_, n) => first + n * step);
    const picture = [[[0, 1], [0, 0], [0, 0]]];
    const contents = {
      before: picture, after: picture, waterfall: picture, spectrogram: picture,
      sinr: [[column(0), ...settings.methods.map((_, n) => column(3 + n)), ...(run.without_sinr ? [] : [column(2)])], model.indexAt("points", time)],
      capon: [[ANGLES_DEG, spectrum?.power_db ?? blank(ANGLES_DEG)], atAngle(patterns?.look_deg)],
      eigenvalues: [[Array.from(eigenvalues, (_, n) => n + 1), eigenvalues], 0],
      doppler: [
        [lines, ...[...adaptiveMethods(model).map((name) => doppler?.methods[name]), doppler?.conventional].map((power) => levels(power) ?? blank(lines))],
        doppler?.power_db.indexOf(doppler.high),
      ],
    };
    for (const side of SIDES) {
      const gains = settings.methods.map((_, n) => levels(patterns?.[side]?.[n]) ?? blank(ANGLES_DEG));
      contents[side] = [[ANGLES_DEG, ...gains], atAngle(side === "vertical" ? patterns?.elevation_deg : patterns?.look_deg)];
    }
    return contents;
  }

  draw() {
    const { model } = this;
    if (!model) return;
    const { run, settings, latest } = model;
    if (!this.layout.every((part, n) => part === this.built?.[n])) this.build();
    const contents = this.contents();
    for (const [name, chart] of Object.entries(this.charts)) {
      const [data, idx] = contents[name], size = chartSize(this.part(name));
      if (size.width !== chart.width || size.height !== chart.height) chart.setSize(size);
      chart.setData(data);
      queueMicrotask(() => chart.cursor.left >= 0 || !(idx >= 0) || !data[0].length || chart.setLegend({ idx }));
    }
    this.plan?.draw();
    this.write(run, settings, latest);
  }

  write(run, settings, latest) {
    const { model, pointing } = this, found = model.at("detections", shared.time);
    this.part("setup").textContent = settings.setup;
    const unscored = !run.without_sinr && model.at("points", shared.time)?.[2] === null;
    const why = pointing?.no_sinr ? `; no SINR, since ${pointing.no_sinr}` : ", with no target";
    this.part("pointing").textContent = (pointing?.text ?? "") + (unscored ? why : "");
    this.part("cut").textContent = run.planar && this.patterns ? `at ${fixed(this.patterns.elevation_deg)}° elevation` : "";
    this.part("plan-note").textContent = found?.remark ?? (this.onPick && run.beams ? `click ${run.radar?.tracks ? "a track" : "a place"} to put the beam on it` : "");
    this.part("remarks").textContent = [...latest.remarks ?? [], ...commandLines(model).slice(shared.onSeek ? 0 : -5)].join("\n");
    if (run.radar?.detects_on) fillObjects(this);
    fillTable(this.part("health"), Object.entries(latest.health ?? {}));
    fillSummary(this.part("methods"), latest.methods ?? []);
  }
}

const view = new RunView();

byId("unzoom").onclick = () => zoomTo(null);
addEventListener("resize", drawAll);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  shared.colours = {};
  for (const view of shared.views) view.built = null;
  drawAll();
});
