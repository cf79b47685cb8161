// Replies as elements. Pids and causes are users' text, so nothing here ever parses HTML.

export const count = (value) => value.toLocaleString("en", { maximumFractionDigits: 1 });

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child !== null && child !== undefined));
  return made;
}

export const note = (text) => element("p", "empty", text);
const badge = (tone, text) => element("span", `badge ${tone}`, text);

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.round(whole / 60)} min`;
  return whole < 172800 ? `${count(whole / 3600)} h` : `${Math.round(whole / 86400)} days`;
}

function button(className, text, onClick) {
  const made = element("button", className, text);
  made.addEventListener("click", onClick);
  return made;
}

// A heading that starts with # is that of a column of numbers.
function table(headings, rows) {
  const cell = (tag, index, content) => element(tag, headings[index].startsWith("#") ? "number" : "", content);
  const head = element("tr", "", ...headings.map((text, index) => cell("th", index, text.replace("#", ""))));
  const body = rows.map((row) => element("tr", "", ...row.map((content, index) => cell("td", index, content))));
  return element("table", "", element("thead", "", head), element("tbody", "", ...body));
}

export function health(status) {
  const ready = status.workers.filter((worker) => worker.ready).length;
  if (status.blocked) return ["bad", "The broker takes no messages"];
  if (!ready) return ["bad", "No worker is ready"];
  if (ready < status.workers.length + status.silent_workers) return ["warn", "Some workers are not ready"];
  if (status.parked) return ["warn", "Parked tasks need attention"];
  return ["good", status.waiting + status.in_progress + status.retrying ? "Indexing" : "Up to date"];
}

export function workers(status) {
  const rows = status.workers.map((worker) => [
    element("div", "", element("code", "", worker.name), element("span", "faint", worker.trouble ?? "")),
    worker.ready ? badge("good", "ready") : badge("bad", "not ready"),
    count(worker.held),
    count(worker.done),
    count(worker.rate),
    duration(worker.uptime),
  ]);
  const shown = rows.length ? [table(["Name", "State", "#Held", "#Done", "#A second", "#Up for"], rows)] : [];
  if (status.silent_workers) shown.push(note(`${count(status.silent_workers)} connected, but not answering.`));
  return shown.length ? shown : [note("No worker is running. Start one with d1index worker.")];
}

// With `addressOf`, each cause is a link.
export function causes(counts, addressOf) {
  const entries = Object.entries(counts).sort((a, b) => b[1] - a[1]).slice(0, 10);
  if (!entries.length) return [note("None.")];
  return entries.map(([cause, times]) => {
    const bar = element(addressOf ? "a" : "div", "bar", element("span", "", cause), element("strong", "number", count(times)));
    if (addressOf) bar.href = addressOf(cause);
    bar.style.setProperty("--share", `${(100 * times) / entries[0][1]}%`);
    return bar;
  });
}

export function parked(tasks, total, lookUp, retry) {
  if (!tasks.length) return [note("No task is parked.")];
  const rows = tasks.map((task) => [
    task.pid ? button("pid mono", task.pid, () => lookUp(task.pid)) : "(no pid)",
    task.type,
    badge("warn", task.reason),
    element("span", "cause", task.cause),
    count(task.attempts),
    element("span", "when", `${task.parked_at.slice(0, 16).replace("T", " ")} UTC`),
    task.reason === "malformed" ? "" : button("", "Retry", () => retry({ pids: [task.pid] })),
  ]);
  const rest = `These are the oldest ${count(tasks.length)} of ${count(total)}. d1index parked list shows all.`;
  return [
    table(["Pid", "Type", "Reason", "Cause", "#Attempts", "Parked", "#"], rows),
    ...(total > tasks.length ? [note(rest)] : []),
  ];
}

export function explanation(found) {
  const labelled = (label, text) => element("p", "", element("strong", "", `${label}: `), text);
  const value = (side, name) => element("code", "", [side?.[name] ?? "–"].flat().join("; "));
  const names = Object.keys({ ...found.store, ...found.index });
  const rows = names.map((name) => [name, value(found.store, name), value(found.index, name)]);
  const verdict = ` The store and the index ${found.agrees ? "agree" : "differ"}. ${found.cause ?? ""}`;
  const tone = !found.agrees ? "bad" : found.state === "indexed" ? "good" : "warn";
  return [
    element("p", "", element("code", "", found.pid), " ", badge(tone, found.state), verdict),
    ...found.problems.map((problem) => labelled("Problem", problem)),
    ...(found.parked?.map((task) => labelled("Parked", task.cause)) ?? [labelled("Parked", "not known")]),
    labelled("What to do", found.advice),
    ...(rows.length ? [table(["Field", "In the store", "In the index"], rows)] : []),
  ];
}
