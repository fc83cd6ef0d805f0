// The spectra of the error's two parts, beside their prediction.

function showSpectra({ run, index, output }) {
  const { spectra } = run;
  byId("spectra").hidden = !spectra;
  byId("spectra-note").textContent = spectra ? spectraNote(spectra) : "The spectra need at least eight trials of the same move.";
  if (!spectra) return [];
  const plot = (id, series) => {
    const present = series.filter(([, key]) => spectra[key]);
    // A prediction near zero would stretch the logarithmic axis and flatten the other curves.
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
    ? "The prediction is the limit after many trials, from Theorem 2 of Oomen and Rojas. It is not drawn where " +
      "it is close to zero. The measured repeating part still contains some noise, because few trials are averaged."
    : "Theorem 2 of Oomen and Rojas does not cover this learning law, so the repeating part is not predicted. " +
      "The trial-varying part is predicted as the noise plus the model's response to the variation of the commands.";
  return `The repeating part is the mean error of trials ${first} to ${last}, and the trial-varying part is ` +
    `each trial's deviation from that mean. ${method} ` +
    `For the prediction, the model's gain is multiplied by ${gain.toPrecision(3)}, the factor that best fits the run.`;
}
