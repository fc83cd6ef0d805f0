// A trial's error and command: unpacked on demand, and decimated to the screen's resolution.

const BUCKETS = 1500;

async function loadSignals(run, index, trial) {
  const block = byId(`signals-${index}-${trial}`);
  const packed = block
    ? new Blob([Uint8Array.from(atob(block.textContent), (sign) => sign.charCodeAt(0))])
    : await (await fetch(`signals/${index}/${trial}`)).blob();
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  const samples = Number(new DataView(buffer).getBigUint64(0, true));
  const errorsAt = 8 + 8 * samples * run.inputs.length;
  return {
    samples,
    command: (axis) => new Float64Array(buffer, 8 + 8 * samples * axis, samples),
    error: (axis) => new Float32Array(buffer, errorsAt + 4 * samples * axis, samples),
  };
}

// Keeps the minimum and the maximum of each interval, so that no peak is lost.
function envelope(values, from, to) {
  const width = Math.ceil((to - from) / BUCKETS);
  const kept = new Set([from]);
  for (let start = from; start < to; start += width) {
    let [least, largest] = [start, start];
    for (let k = start; k < Math.min(start + width, to); k++) {
      if (values[k] < values[least]) least = k;
      if (values[k] > values[largest]) largest = k;
    }
    kept.add(Math.min(least, largest)).add(Math.max(least, largest));
  }
  return [...kept.add(to - 1)];
}

// The samples for which `holds` is true. For a long signal, only the first of each interval.
function marked(holds, from, to) {
  const width = Math.ceil((to - from) / BUCKETS);
  const kept = [];
  for (let k = from; k < to; k++) {
    if (holds(k) && !(k - kept.at(-1) < width)) kept.push(k);
  }
  return kept;
}
