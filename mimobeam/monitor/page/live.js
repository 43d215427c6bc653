// Keeps the page connected, and honest about the state that it shows.
"use strict";

const SILENCE_MS = 3000;  // the server sends ten frames a second
let paused = false, lastFrame = null, drawing = false, beam = 0;

// The state's name, which gives the badge its colour, and its text.
function stateOf({ state, age_s, complete, preparing, behind_s, awaits_source }) {
  if (preparing) return [preparing, preparing === "compiling" ? "Compiling" : "Starting"];
  if (state === "stale") return [state, `Stale: no data for ${age_s.toFixed(0)} s`];
  if (state === "ended") return [state, complete ? "Ended" : "Ended early"];
  if (behind_s) return ["behind", `Behind by ${behind_s.toFixed(0)} s`];
  return state === "live" ? [state, "Live"] : [awaits_source ? "sourceless" : state, "Waiting"];
}

function showState(state, text) {
  view.showState(state, text);
  const hasRun = Boolean(lastFrame?.points);  // though it may not be drawn yet
  for (const notice of byId("empty").children) notice.hidden = hasRun || notice.dataset.when !== state;
  controls.show();
}

function receive(frame) {
  const added = Object.keys(HISTORIES).some((name) => frame[name]?.length);
  const news = added || frame.settings || frame.patterns || frame.state !== lastFrame?.state || frame.state === "live";
  lastFrame = frame;
  if (!paused) view.absorb(frame);
  const [state, text] = stateOf(frame);
  showState(state, text + (paused ? " · display paused" : ""));
  if (news && !paused && !drawing) {
    drawing = true;
    requestAnimationFrame(() => {
      drawing = false;
      drawAll();
    });
  }
}

let socket = null, watchdog = null;

function connect() {
  socket = new WebSocket(new URL(`live?beam=${beam}`, location.href.replace(/^http/, "ws")));
  socket.onclose = () => reconnect(500);
  socket.onmessage = ({ data }) => {
    receive(JSON.parse(data));
    awaitFrame();
  };
  awaitFrame();
}

function awaitFrame() {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => reconnect(0), SILENCE_MS);
}

function hangUp() {
  socket.onclose = socket.onmessage = null;
  socket.close();
  clearTimeout(watchdog);
}

function reconnect(delayMs) {
  hangUp();
  const [state, text] = lastFrame ? stateOf(lastFrame) : [];
  if (state === "ended") showState(state, `${text} · disconnected`);
  else showState("disconnected", "Disconnected: trying again");
  watchdog = setTimeout(connect, delayMs);
}

// A paused page ignores frames, so it starts afresh: a new connection brings the recent history.
function setPaused(wanted) {
  paused = wanted;
  byId("pause").textContent = paused ? "Resume" : "Pause";
  byId("pause").setAttribute("aria-pressed", paused);
  if (!paused) {
    hangUp();
    connect();
  }
}

byId("pause").hidden = false;
byId("pause").onclick = () => setPaused(!paused);
view.onBeam = (chosen) => {
  beam = chosen;
  setPaused(false);
};

connect();
