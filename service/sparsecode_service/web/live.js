// Throughput, batch size and queue wait, from how the server's counters grow.

import { $, element, grouped, rounded } from "./dom.js";
import { peak, wave } from "./draw.js";

const WINDOW = 10; // Seconds that a figure is averaged over.
const POINTS = 40;

// Each figure is the growth of one counter over that of another.
const FIGURES = [
  ["throughput", "signals_total", "time", grouped],
  ["batch", "batch_signals_sum", "batch_signals_count", grouped],
  ["wait", "queue_wait_seconds_sum", "queue_wait_seconds_count", (s) => `${rounded(1e3 * s)} ms`],
].map(([id, top, bottom, format]) => {
  const chart = $(id).parentNode.appendChild(element("dd"));
  return { id, top, bottom, format, chart, history: Array(POINTS).fill(0) };
});

let samples = [];

/** Each metric, summed over its labels. */
function parse(text) {
  const totals = { time: performance.now() / 1000, signals_total: 0 };
  for (const [, name, value] of text.matchAll(/^sparsecode_(\w+)(?:\{.*\})? (\S+)$/gm)) {
    totals[name] = (totals[name] ?? 0) + Number(value);
  }
  // The start time changes after a restart, or if another replica answers at the same address.
  totals.process = text.match(/^process_start_time_seconds (\S+)$/m)?.[1];
  return totals;
}

async function sample() {
  const response = await fetch("metrics", { signal: AbortSignal.timeout(5000) });
  if (!response.ok) throw new Error(response.statusText);
  const now = parse(await response.text());
  samples = [...samples.filter(({ time }) => now.time - time <= WINDOW), now];
  const then = samples.find(({ process }) => process === now.process);
  for (const { id, top, bottom, format, chart, history } of FIGURES) {
    const value = (now[top] - then[top]) / (now[bottom] - then[bottom]);
    $(id).textContent = value >= 0 ? format(value) : "–";
    history.shift();
    history.push(value >= 0 ? value : 0);
    chart.replaceChildren(wave(history, "Its recent values", peak(history), false));
  }
}

export async function watch() {
  try {
    if (!document.hidden) await sample();
    $("live-state").textContent = `one replica, last ${WINDOW} s`;
  } catch {
    $("live-state").textContent = "no answer";
    for (const { id } of FIGURES) $(id).textContent = "–";
  }
  setTimeout(watch, 1000);
}
