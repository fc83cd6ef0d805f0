// The corrected model with its uncertainty, beside the given one.

function showModel({ run, index, output, input }) {
  const { model } = run;
  byId("model").hidden = !model;
  if (!model) return [];
  byId("model-note").textContent = model.text;
  const plot = (id, key, yaxis) => {
    const trace = (name, part, ...style) => line(name, model.hertz, model[key][part][output][input], ...style);
    const edge = { line: { width: 0 }, hoverinfo: "skip" };
    const traces = [
      trace("", "low", BLUE, "solid", { ...edge, showlegend: false }),
      trace("±2σ", "high", BLUE, "solid", { ...edge, fill: "tonexty", fillcolor: `${BLUE}30` }),
      trace("Corrected", "corrected", BLUE),
      ...(model[key].given ? [trace("Given", "given", RED, "dash")] : []),
    ];
    return draw(id, traces, `${index} ${output} ${input}`, { xaxis: logAxis("Frequency [Hz]", IN_FULL), yaxis });
  };
  const unit = `${unitOf(run.outputs[output], "output units")}/${unitOf(run.inputs[input], "input units")}`;
  return [
    plot("model-gain", "gain", logAxis(`Gain [${unit}]`)),
    plot("model-phase", "phase", axis("Phase [°]")),
  ];
}
