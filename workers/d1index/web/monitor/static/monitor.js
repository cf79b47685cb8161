// Keeps the page current, and carries out what the administrator asks for.

import { drawChart } from "./chart.js";
import * as views from "./views.js";

const STATUS_MILLISECONDS = 2000;
// These two cost more: one has Solr count terms, and the other takes the parked queue's lock.
const SLOW_MILLISECONDS = 30000;

const byId = (id) => document.getElementById(id);
const show = (id, children) => byId(id).replaceChildren(...children);
let status = null;
let parkedShown = null;
let lastLookUp = null;

async function ask(path, body) {
  const options = body && { method: "POST", body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const response = await fetch(`${document.body.dataset.root}/d1/api/v1/monitor/${path}`, options).catch(() => {
    throw new Error("The server does not answer.");
  });
  // The token has expired, and the page will say so.
  if (response.status === 401) location.reload();
  const reply = await response.json().catch(() => ({ message: `The server answers ${response.status}.` }));
  if (!response.ok) throw new Error(reply.message);
  return reply;
}

function setHealth(tone, text, trouble = "") {
  Object.assign(byId("health"), { className: `badge ${tone}`, textContent: text });
  Object.assign(byId("trouble"), { hidden: !trouble, textContent: trouble });
  document.body.classList.toggle("stale", Boolean(trouble));
}

function drawCharts() {
  drawChart(byId("rate-chart"), status?.history ?? [], "rate", status?.time ?? 0);
  drawChart(byId("waiting-chart"), status?.history ?? [], "waiting", status?.time ?? 0);
}

async function refreshStatus() {
  const parkedBefore = status?.parked;
  try {
    status = await ask("status");
  } catch (error) {
    return setHealth("bad", "Not known", error.message);
  }
  setHealth(...views.health(status));
  const figure = (id, textContent, className = "") => Object.assign(byId(id), { textContent, className });
  figure("waiting", views.count(status.waiting));
  figure("in-progress", views.count(status.in_progress));
  figure("retrying", views.count(status.retrying), status.retrying ? "warn" : "");
  figure("parked-count", views.count(status.parked), status.parked ? "bad" : "");
  figure("rate", views.count(status.rate));
  figure("time-left", status.seconds_left === null ? "unknown" : views.duration(status.seconds_left));
  byId("updated").textContent = `Updated at ${new Date().toLocaleTimeString("en-GB")}`;
  show("workers", views.workers(status));
  show("worker-problems", views.causes(status.problems));
  drawCharts();
  if (status.parked !== parkedBefore) await refreshParked();
}

async function refreshParked() {
  try {
    const { tasks } = await ask("parked");
    // Drawing the same rows again would take a button away from under the pointer.
    const content = JSON.stringify([tasks, status?.parked]);
    if (content !== parkedShown) show("parked", views.parked(tasks, status?.parked, lookUp, retry));
    parkedShown = content;
    byId("retry-all").hidden = !tasks.length;
  } catch (error) {
    parkedShown = null;
    show("parked", [views.note(error.message)]);
  }
}

async function refreshProblems() {
  try {
    const { documents, groups } = await ask("problems");
    const total = documents ? [views.note(`Documents with a problem: ${views.count(documents)}`)] : [];
    const addressOf = (cause) => `${document.body.dataset.root}/monitor/problems?${new URLSearchParams({ cause })}`;
    show("index-problems", [...views.causes(groups, addressOf), ...total]);
  } catch (error) {
    show("index-problems", [views.note(error.message)]);
  }
}

async function retry(which) {
  try {
    const { tasks } = await ask("retry", which);
    byId("retried").textContent = `Queued again: ${views.count(tasks.length)}`;
  } catch (error) {
    byId("retried").textContent = error.message;
  }
  await refreshStatus();
  await refreshParked();
}

async function lookUp(pid) {
  byId("pid").value = lastLookUp = pid;
  byId("look-up").scrollIntoView({ block: "nearest" });
  show("explanation", [views.note("Comparing the store and the index…")]);
  const shown = await ask(`explain?${new URLSearchParams({ pid })}`).then(views.explanation, (error) => [
    views.element("p", "notice bad", error.message),
  ]);
  if (pid === lastLookUp) show("explanation", shown);
}

async function keepCurrent(refresh, milliseconds) {
  if (!document.hidden || !status) await refresh();
  setTimeout(keepCurrent, milliseconds, refresh, milliseconds);
}

byId("look-up").addEventListener("submit", (event) => {
  event.preventDefault();
  lookUp(byId("pid").value.trim());
});
byId("retry-all").addEventListener("click", () => retry({ all: true }));
addEventListener("resize", drawCharts);
drawCharts();
keepCurrent(refreshStatus, STATUS_MILLISECONDS);
keepCurrent(refreshProblems, SLOW_MILLISECONDS);
setTimeout(keepCurrent, SLOW_MILLISECONDS, refreshParked, SLOW_MILLISECONDS);
