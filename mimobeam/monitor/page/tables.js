// The page's figures in rows. Whatever comes from a run goes in as text.
"use strict";

const MOST_ROWS = 40;
const STEADY_S = 1, STEADY_FRAMES = 5;  // a track's velocity is judged over the longer of these
const LEAST_SPEED_M_S = 0.05;           // less is shown as 0.0

function fillTable(table, rows) {
  table.replaceChildren();
  for (const cells of rows) {
    const row = table.insertRow();
    cells.forEach((text, n) => {
      const cell = Object.assign(row.insertCell(), { textContent: text, className: rows[0][n] === "notes" ? "words" : "" });
      cell.dataset.heading = rows[0][n];
    });
  }
}

function fillSummary(table, rows) {
  fillTable(table, rows);
  table.classList.remove("stacked");
  table.classList.toggle("stacked", table.offsetWidth > table.previousElementSibling.offsetWidth + 1);
}

// Rows are kept by their keys, so that a click or the keyboard's focus outlasts the next frame.
// A row's `place` goes to `onPick`, if there is one, and its first cell is then a button.
function fillList(table, heading, rows, onPick) {
  const kind = `${heading} ${Boolean(onPick)}`, keys = new Set(rows.map(({ key }) => `${key}`));
  if (table.dataset.kind !== kind) fillTable(table, [heading]);
  table.dataset.kind = kind;
  table.classList.toggle("picks", Boolean(onPick));
  for (const row of [...table.rows].slice(1)) if (!keys.has(row.dataset.key)) row.remove();
  rows.forEach(({ key, cells, place, label, chosen }, n) => {
    let row = table.rows[n + 1];
    if (row?.dataset.key !== `${key}`) {
      row = table.insertRow(n + 1);
      row.dataset.key = key;
      cells.forEach(() => row.insertCell());
      if (onPick) row.cells[0].append(Object.assign(document.createElement("button"), { type: "button" }));
    }
    const button = row.querySelector("button");
    cells.forEach((text, k) => {
      const holder = (k === 0 && button) || row.cells[k];
      if (holder.textContent !== `${text}`) holder.textContent = text;
    });
    button?.setAttribute("aria-label", label);
    row.classList.toggle("chosen", Boolean(chosen));
    row.onclick = onPick && (() => onPick(place));
  });
  while (table.rows.length > rows.length + 1) table.deleteRow(-1);
}

// A still track's velocity is noise, which across the line of sight can reach metres a second. So a track moves
// only if its radial speed is over a Doppler bin, or its speed is over twice its recent velocities' RMS distance from it.
function moves(model, [number, x, y, vx, vy]) {
  const { radar, doppler } = model.run, speed = Math.hypot(vx, vy);
  if (speed < LEAST_SPEED_M_S) return false;
  if (doppler.unit === "m/s" && Math.abs(x * vx + y * vy) / Math.hypot(x, y) > doppler.span / radar.lines) return true;
  const end = model.indexAt("tracks", shared.time) + 1, count = Math.max(model.recent("tracks", shared.time, STEADY_S).length, STEADY_FRAMES);
  const past = model.tracks.slice(Math.max(end - count, 0), end).flatMap(({ rows }) => rows.filter((row) => row[0] === number));
  const squares = past.reduce((sum, row) => sum + (row[3] - vx) ** 2 + (row[4] - vy) ** 2, 0);
  return past.length >= STEADY_FRAMES && speed > 2 * Math.sqrt(squares / past.length);
}

function fillTracks(view) {
  const { model } = view, range = readout(model.run.radar).value, bearing = (x, y) => Math.atan2(x, y) * 180 / Math.PI;
  const rows = (model.at("tracks", shared.time)?.rows ?? []).slice(0, MOST_ROWS).map((row) => {
    const [track, x, y, vx, vy] = row, heading = moves(model, row) ? bearing(vx, vy) : null;
    const cells = [track, range(0, Math.hypot(x, y)), `${fixed(bearing(x, y))}°`, `${fixed(Math.hypot(vx, vy))} m/s`, withUnit("°", 0)(0, heading)];
    return { key: track, cells, place: { track }, label: `Follow track ${track}`, chosen: track === view.pointing?.track };
  });
  fillList(view.part("objects"), ["track", "range", "azimuth", "speed", "heading"], rows, view.onPick);
}

function fillDetections(view, points) {
  const { radar, doppler, planar } = view.model.run, degrees = withUnit("°"), range = readout(radar).value;
  const heading = [radar.label.toLowerCase(), readout(doppler).label, "azimuth", ...(planar ? ["elevation"] : []), "SNR"];
  const rows = points.slice(0, MOST_ROWS).map(([, , at, line, snr, angle, elevation], key) => ({
    key,
    cells: [range(0, at), readout(doppler).value(0, line), degrees(0, angle), ...(planar ? [degrees(0, elevation)] : []), withUnit(" dB")(0, snr)],
    place: { gate: Math.max(0, Math.min(gateAt(radar, at), radar.gates - 1)), angleDeg: +fixed(angle ?? 0) },
    label: `Put the beam at ${range(0, at)}, ${degrees(0, angle)}`,
  }));
  fillList(view.part("objects"), heading, rows, view.onPick);
}

// The tracks, or in a run without any, the strongest detections.
function fillObjects(view) {
  const { tracks } = view.model.run.radar, found = view.model.at("detections", shared.time);
  view.part("objects-title").textContent = tracks ? "Tracks" : "Detections";
  view.part("objects-note").textContent = found ? `${found.count} detection${found.count === 1 ? "" : "s"} in this frame` : "";
  if (tracks) fillTracks(view);
  else fillDetections(view, found?.points ?? []);
}
