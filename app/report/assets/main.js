// The current selection, its controls, and the loading of the runs.

const POLL_MILLISECONDS = 500;

// `trial` null follows the latest; `seconds` null is the whole trial.
const view = { runs: [], run: null, index: 0, output: 0, input: 0, trial: null, seconds: null };

// The text shows first: Plotly, at the page's end, takes longest to load.
const wholePage = new Promise((go) => document.addEventListener("DOMContentLoaded", go));

async function showAll() {
  const run = (view.run = view.runs[view.index]);
  document.querySelector("main").hidden = false;
  view.output = offer("output", run.outputs, view.output);
  view.input = offer("input", run.inputs, view.input);
  offer("run", view.runs, view.index);
  document.querySelector("nav").hidden = !document.querySelector("nav label:not([hidden])");
  showStory(view);
  showRecord(view);
  for (const section of document.querySelectorAll(".of-trials")) section.hidden = !run.count;
  await wholePage;
  if (run.count) {
    const pairs = [showSpectra, showModel, showTraffic, showTiming].flatMap((show) => show(view));
    await Promise.all([showCurve(view), showTrial(view), ...pairs]);
    listenToPlots();
  }
  document.body.dataset.trials = run.count;
}

// Returns the selected index. Unchanged options are kept, so that new data does not close an open list.
function offer(id, choices, chosen) {
  const select = byId(id);
  const names = choices.map((choice) => choice.name);
  if (select.dataset.names !== JSON.stringify(names)) {
    select.dataset.names = JSON.stringify(names);
    select.replaceChildren(...names.map((name, index) => new Option(name, index)));
  }
  select.parentElement.hidden = names.length < 2;
  return (select.selectedIndex = chosen < names.length ? chosen : 0);
}

function choose(changes, show = showAll) {
  return show(Object.assign(view, changes));
}

function listenToControls() {
  byId("run").onchange = ({ target }) => choose({ index: target.selectedIndex, seconds: null });
  for (const id of ["output", "input"]) {
    byId(id).onchange = ({ target }) => choose({ [id]: target.selectedIndex });
  }
  for (const id of ["trial", "slider"]) {
    byId(id).oninput = ({ target }) => {
      if (target.value !== "") choose({ trial: Math.max(Math.round(target.value), 0) }, showTrial);
    };
  }
  byId("latest").onclick = () => choose({ trial: null }, showTrial);
}

function listenToPlots() {
  const listen = (id, event, handler) => {
    byId(id).removeAllListeners?.(event);
    byId(id).on?.(event, handler);
  };
  listen("curve", "plotly_click", ({ points }) => {
    const point = points.find((each) => each.data.meta === view.index);
    if (point) choose({ trial: point.x }, showTrial);
  });
  // A zoom brings back the samples that decimation left out.
  listen("signals", "plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    const whole = !("xaxis.range[0]" in change || "xaxis.range[1]" in change);
    choose({ seconds: whole ? null : [...byId("signals").layout.xaxis.range] }, showTrial);
  });
}

function showNode(text, kind = "") {
  Object.assign(byId("node"), { hidden: false, textContent: text, className: kind });
}

function describeNode(doing) {
  const { run } = view;
  const ending = run?.events.findLast((event) => event.trial >= run.count && !["missed_ticks", "discarded", "recovered", "rolled_back"].includes(event.cause));
  if (doing) showNode(`Node: ${doing}`, "active");
  else if (ending) showNode(`No learner is connected. The run ended with: ${ending.cause}`, "failed");
  else showNode(run ? "No learner is connected. The run has ended." : "Node: not yet connected");
}

// The server sends only the trials that are new.
async function absorb(runs) {
  const marks = (list) => JSON.stringify(list.map((run) => [run.count, run.events.length, run.summary]));
  if (!runs.length || marks(runs) === marks(view.runs)) return;
  view.runs.forEach((old, index) => {
    const { trials } = runs[index];
    for (const name in trials) trials[name] = old.trials[name].concat(trials[name]);
  });
  await choose({ runs });
}

async function watch() {
  byId("kind").textContent = "live";
  for (let ending = false; !ending; await new Promise((go) => setTimeout(go, POLL_MILLISECONDS))) {
    const answer = await fetch(`runs?known=${view.runs.map((run) => run.count)}`).catch(() => null);
    if (!answer?.ok) {
      showNode(answer ? await answer.text() : "The server is not responding. The page shows the last data that it sent.", "failed");
      continue;
    }
    const state = await answer.json();
    await absorb(state.runs);
    describeNode(state.node[view.index]);
    ({ ending } = state);
  }
  await fetch("farewell");
  if (view.run?.count) byId("node").append(" Every trial is in report.html, in the run's folder.");
}

listenToControls();
const stored = JSON.parse(byId("runs").textContent);
if (stored) choose({ runs: stored });
else watch();
