// The scene from above: the radar is at the bottom, and looks up the page.
"use strict";

const PLAN_MARGIN_PX = 22;
const PICK_PX = 22;       // a click this near a track chooses it
const LOBE_DB = 40;       // the beam's outline reaches the radar this far under its peak
const AFTERGLOW = 12;     // frames for which a detection stays, fading
const TRAIL = 160;        // frames
const LEADER_S = 1;       // a track's arrow shows where it will be this much later

const radians = (degrees) => degrees * Math.PI / 180;
const fromPolar = (range, angleDeg) => [range * Math.sin(radians(angleDeg)), range * Math.cos(radians(angleDeg))];
const gateAt = ({ first, step }, range) => Math.round((range - first) / step);

class PlanView {
  constructor(view) {
    this.view = view;
    this.holder = view.part("plan");
    this.canvas = this.holder.querySelector("canvas");
    this.across = 0;  // the furthest that anything has been to either side
    this.drag = this.pointer = null;
    const at = ({ offsetX, offsetY }) => [offsetX, offsetY];
    this.canvas.onpointerdown = (event) => {
      if (event.button) return;
      this.drag = this.pointer = at(event);
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => this.hover(at(event));
    this.canvas.onpointerleave = this.canvas.onpointercancel = () => this.hover(this.drag = null);
    this.canvas.onpointerup = (event) => this.release(at(event));
  }

  get radar() { return this.view.model.run.radar; }
  get reach() { return this.radar.first + this.radar.gates * this.radar.step; }
  get zoomKey() { return `plan in ${this.radar.label}`; }

  toScreen([x, y]) { return [this.origin[0] + this.scale * x, this.origin[1] - this.scale * y]; }
  toScene([x, y]) { return [(x - this.origin[0]) / this.scale, (this.origin[1] - y) / this.scale]; }

  trackNear([x, y]) {
    const distance = ([, ...place]) => Math.hypot(this.toScreen(place)[0] - x, this.toScreen(place)[1] - y);
    const rows = this.view.model.at("tracks", shared.time)?.rows ?? [];
    return rows.filter((row) => distance(row) < PICK_PX).sort((a, b) => distance(a) - distance(b))[0]?.[0];
  }

  hover(position) {
    this.pointer = position;
    this.draw();
  }

  release(end) {
    const start = this.drag;
    this.drag = null;
    if (!start) return;
    if (Math.hypot(end[0] - start[0], end[1] - start[1]) >= 3 * LEAST_DRAG_PX) {
      const [[x0, y0], [x1, y1]] = [this.toScene(start), this.toScene(end)];
      return zoomTo({ [this.zoomKey]: [Math.min(x0, x1), Math.max(x0, x1), Math.min(y0, y1), Math.max(y0, y1)] });
    }
    const [x, y] = this.toScene(end), track = this.trackNear(end);
    const gate = gateAt(this.radar, Math.hypot(x, y));
    if (track != null) this.view.onPick?.({ track });
    else if (y > 0 && gate >= 0 && gate < this.radar.gates) this.view.onPick?.({ gate, angleDeg: +fixed(Math.atan2(x, y) * 180 / Math.PI) });
  }

  // Both axes have one scale. The sides are cropped to fill the panel, but never so as to hide anything.
  fit(width, height) {
    const { model } = this.view;
    const rows = [...model.at("tracks", shared.time)?.rows.map((row) => row.slice(1)) ?? [], ...model.at("detections", shared.time)?.points ?? []];
    const beams = model.at("pointing", shared.time)?.beams.map(({ range, angle_deg }) => fromPolar(range ?? 0, angle_deg)) ?? [];
    const peers = alike(this.view, (run) => run.radar?.label).map(({ plan }) => plan?.across ?? 0);
    this.across = Math.max(0.6 * this.reach, ...peers, ...[...rows, ...beams].map(([x]) => Math.abs(x)));
    const [left, right, near, far] = shared.zoom[this.zoomKey] ?? [-this.across, this.across, 0, this.reach];
    this.scale = Math.min((width - 2 * PLAN_MARGIN_PX) / (right - left), (height - 2 * PLAN_MARGIN_PX) / (far - near));
    this.origin = [width / 2 - this.scale * (left + right) / 2, height / 2 + this.scale * (near + far) / 2];
  }

  draw() {
    const { width, height } = chartSize(this.holder), ratio = devicePixelRatio, ctx = this.canvas.getContext("2d");
    Object.assign(this.canvas, { width: width * ratio, height: height * ratio });
    Object.assign(this.canvas.style, { width: `${width}px`, height: `${height}px` });
    if (width <= 2 * PLAN_MARGIN_PX) return;
    ctx.scale(ratio, ratio);
    Object.assign(ctx, { font: canvasFont(11), textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    Object.assign(this, { ctx, width, height });
    this.fit(width, height);
    for (const layer of [this.drawGrid, this.drawJammers, this.drawBeams, this.drawTruth, this.drawDetections, this.drawTracks, this.drawPointer]) {
      ctx.save();
      layer.call(this, ctx, this.view.model);
      ctx.restore();
    }
  }

  arc(range, fromDeg, toDeg) {
    this.ctx.beginPath();
    this.ctx.arc(...this.origin, range * this.scale, radians(fromDeg - 90), radians(toDeg - 90));
  }

  dot(place, radius) {
    this.ctx.beginPath();
    this.ctx.arc(...this.toScreen(place), radius, 0, 2 * Math.PI);
  }

  // Text that stays legible over whatever is drawn already.
  label(text, [x, y]) {
    const { ctx } = this;
    ctx.save();
    Object.assign(ctx, { strokeStyle: colour("scope"), lineWidth: 3 });
    ctx.strokeText(text, x, y);
    ctx.fillText(text, x, y);
    ctx.restore();
  }

  // The furthest point along a bearing that is within a range, and inside the panel.
  edge(angleDeg, range, inset) {
    const [dx, dy] = fromPolar(1, angleDeg), [x, y] = this.origin;
    const room = [range * this.scale, (y - 9) / dy, dx > 0 ? (this.width - inset - x) / dx : dx < 0 ? (inset - x) / dx : Infinity];
    const length = Math.min(...room);
    return [x + length * dx, y - length * dy];
  }

  drawGrid(ctx) {
    this.arc(this.reach, -90, 90);
    ctx.fillStyle = colour("scope");
    ctx.fill();
    Object.assign(ctx, { strokeStyle: colour("grid"), fillStyle: colour("faint") });
    const least = 55 / this.scale, decade = 10 ** Math.floor(Math.log10(least)), step = [1, 2, 5, 10].find((n) => n * decade >= least) * decade;
    const middle = Math.hypot(...this.toScene([this.width / 2, this.height / 2])), half = Math.hypot(this.width, this.height) / 2 / this.scale;
    for (let n = Math.max(1, Math.ceil((middle - half) / step)); n * step <= Math.min(this.reach, middle + half); n++) {
      this.arc(n * step, -90, 90);
      ctx.stroke();
      const text = `${+(n * step).toPrecision(6)} ${this.radar.unit}`, [x, y] = this.toScreen([n * step, 0]);
      if (y + 16 > this.height) ctx.fillText(text, ...this.toScreen(fromPolar(n * step, this.middleDeg)));
      else if (x + 20 < this.width) ctx.fillText(this.radar.unit ? text : `${n === 1 ? "gate " : ""}${text}`, x, y + 11);
    }
    for (let angleDeg = -90; angleDeg <= 90; angleDeg += 15) {
      strokePath(ctx, [this.origin, this.toScreen(fromPolar(this.reach, angleDeg))]);
      if (Math.abs(angleDeg) < 90) ctx.fillText(`${angleDeg}°`, ...this.edge(angleDeg, this.reach + 12 / this.scale, 16));
    }
    this.arc(this.reach, -90, 90);
    ctx.closePath();
    ctx.strokeStyle = colour("rule");
    ctx.stroke();
  }

  get middleDeg() {
    return Math.atan2(...this.toScene([this.width / 2, this.height / 2])) * 180 / Math.PI;
  }

  drawJammers(ctx, model) {
    ctx.strokeStyle = ctx.fillStyle = colour("jammer");
    for (const angleDeg of model.at("detections", shared.time)?.jammers_deg ?? []) {
      for (const halfDeg of [1, 2, 3.5]) {
        this.arc(this.reach, angleDeg - halfDeg, angleDeg + halfDeg);
        ctx.lineTo(...this.origin);
        ctx.globalAlpha = 0.09;
        ctx.fill();
      }
      Object.assign(ctx, { globalAlpha: 1, lineWidth: 1.5, font: canvasFont(12, 650) });
      strokePath(ctx, [this.origin, this.toScreen(fromPolar(this.reach, angleDeg))]);
      this.label(`jammer ${fixed(angleDeg, 0)}°`, this.edge(angleDeg, 0.9 * this.reach, 75));
    }
  }

  // Each beam is a line to its gate. The chosen one also has its pattern, with the peak at that range.
  drawBeams(ctx, model) {
    const beams = model.at("pointing", shared.time)?.beams ?? [], { patterns } = this.view;
    ctx.strokeStyle = ctx.fillStyle = colour("beam");
    beams.forEach(({ range: slant, angle_deg, elevation_deg, following }, n) => {
      const range = (slant ?? this.reach) * Math.cos(radians(elevation_deg ?? 0)), chosen = n === model.run.beam;
      const gains = chosen && levels(patterns?.joint[patterns.own]);
      if (gains) {
        ctx.beginPath();
        ANGLES_DEG.forEach((angleDeg, k) => ctx.lineTo(...this.toScreen(fromPolar(range * Math.max(0, 1 + gains[k] / LOBE_DB), angleDeg))));
        ctx.lineTo(...this.origin);
        Object.assign(ctx, { globalAlpha: 0.16, lineWidth: 1 }).fill();
        Object.assign(ctx, { globalAlpha: 0.7 }).stroke();
      }
      Object.assign(ctx, { globalAlpha: chosen ? 1 : 0.65, lineWidth: 1 });
      strokePath(ctx, [this.origin, this.toScreen(fromPolar(range, angle_deg))], following && following !== "tracking" ? [4, 4] : []);
      const halfDeg = Math.min(30, 18 / (range * this.scale) * 180 / Math.PI);
      this.arc(range, angle_deg - halfDeg, angle_deg + halfDeg);
      Object.assign(ctx, { lineWidth: 3 }).stroke();
      if (beams.length > 1) this.label(`beam ${n}`, this.toScreen(fromPolar(Math.max(range - 42 / this.scale, range / 2), angle_deg)));
    });
  }

  // What has no range is in every gate, and so is a bearing.
  drawTruth(ctx, model) {
    ctx.strokeStyle = colour("faint");
    for (const { angle_deg, ground } of model.at("truth", shared.time)?.sources ?? []) {
      if (ground == null) {
        strokePath(ctx, [this.origin, this.toScreen(fromPolar(this.reach, angle_deg))], [2, 4]);
      } else {
        this.dot(fromPolar(ground, angle_deg), 11);
        ctx.stroke();
      }
    }
  }

  drawDetections(ctx, model) {
    const frames = model.recent("detections", shared.time, AFTERGLOW * this.radar.frame);
    ctx.fillStyle = colour("detection");
    frames.forEach(({ points }, n) => {
      ctx.globalAlpha = n + 1 === frames.length ? 1 : 0.45 * (n + 1) / frames.length;
      for (const point of points.filter(([x]) => x != null)) {
        this.dot(point, Math.max(2, Math.min(4.5, point[4] / 9)));
        ctx.fill();
      }
    });
  }

  drawTracks(ctx, model) {
    const frames = model.recent("tracks", shared.time, TRAIL * this.radar.frame), trails = new Map();
    for (const [number, ...place] of frames.flatMap(({ rows }) => rows)) {
      if (!trails.has(number)) trails.set(number, []);
      trails.get(number).push(this.toScreen(place));
    }
    const pointedAt = this.pointer && this.trackNear(this.pointer);
    Object.assign(ctx, { strokeStyle: colour("track"), fillStyle: colour("track"), font: canvasFont(13, 650), textAlign: "left" });
    for (const [number, x, y, vx, vy] of frames.at(-1)?.rows ?? []) {
      const trail = trails.get(number), [left, top] = trail.at(-1), size = number === pointedAt ? 10 : 7;
      Object.assign(ctx, { globalAlpha: 0.22, lineWidth: 2.5 });
      for (const share of [0, 0.35, 0.7]) strokePath(ctx, trail.slice(share * trail.length));
      Object.assign(ctx, { globalAlpha: 1, lineWidth: 1.25 });
      strokePath(ctx, [[left, top], this.toScreen([x + vx * LEADER_S, y + vy * LEADER_S])]);
      Object.assign(ctx, { lineWidth: 2 }).stroke(new Path2D(`M ${left} ${top - size} l ${size} ${size} l ${-size} ${size} l ${-size} ${-size} z`));
      this.label(number, [left + 12, top - 13]);
    }
  }

  drawPointer(ctx) {
    const { pointer, drag, radar } = this, track = pointer && this.trackNear(pointer);
    this.canvas.style.cursor = track != null && this.view.onPick ? "pointer" : "crosshair";
    if (!pointer) return;
    const [x, y] = this.toScene(pointer), place = `${fixed(Math.hypot(x, y), radar.digits)} ${radar.unit || "gates"}, ${fixed(Math.atan2(x, y) * 180 / Math.PI)}°`;
    Object.assign(ctx, { fillStyle: colour("ink"), textAlign: "left" });
    this.label(track == null ? place : `track ${track}: ${place}`, [6, this.height - 10]);
    Object.assign(ctx, { fillStyle: colour("beam"), globalAlpha: 0.2 });
    if (drag) ctx.fillRect(...drag, pointer[0] - drag[0], pointer[1] - drag[1]);
  }
}
