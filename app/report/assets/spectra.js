// The spectra of the error's two parts, beside their prediction.

function showSpectra({ run, index, output }) {
  const { spectra } = run;
  byId("spectra").hidden = !spectra;
  byId("spectra-note").textContent = spectra ? spectraNote(spectra) : "This needs eight trials of one move.";
  if (!spectra) return [];
  const plot = (id, series) => {
    const present = series.filter(([, key]) => spectra[key]);
    // A prediction of next to nothing would squeeze all else into a strip.
    const least = 1e-2 * Math.min(...spectra[id][output].filter((value) => value > 0));
    const shown = (key) => spectra[key][output].map((value) => (value >= least ? value : null));
    const traces = present.map(([name, key, ...style]) => line(name, spectra.hertz, shown(key), ...style));
    return draw(id, traces, `${index} ${output}`, {
      xaxis: logAxis("Frequency [Hz]", IN_FULL),
      yaxis: logAxis(`Error density [${unitOf(run.outputs[output], "output units")}/√Hz]`),
    });
  };
  const noise = ["Noise at rest", "noise", "#1c2733", "dot"];
  return [
    plot("repeating", [
      ["Measured", "repeating", BLUE], ["Predicted", "predictedRepeating", RED, "dash"],
      ["Feedback only", "feedbackOnly", GREY, "dash"], noise,
    ]),
    plot("varying", [["Measured", "varying", BLUE], ["Predicted", "predictedVarying", RED, "dash"], noise]),
  ];
}

function spectraNote({ first, last, byTheorem, gain }) {
  const method = byTheorem
    ? "The prediction is Theorem 2 of Oomen and Rojas, for endless learning. It is not drawn where it is nil, " +
      "although a mean of so few trials still holds some noise."
    : "Theorem 2 of Oomen and Rojas does not cover this law. So the varying part is predicted as the noise " +
      "plus the model's response to how the commands varied, and the repeating part is not predicted.";
  return `The mean of trials ${first} to ${last}, and what is left of each. ${method} ` +
    `The model is scaled by ${gain.toPrecision(3)}, which fits the run best.`;
}
