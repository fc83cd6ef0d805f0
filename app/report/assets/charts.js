// What all plots have in common.

// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const [BLUE, RED, GREEN] = COLOURS;
const GREY = "#7d8a96";
const MOST_MARKERS = 120;

const colourOf = (index) => COLOURS[index % COLOURS.length];

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 8 },
    automargin: true,
    gridcolor: "#e8ecf0",
    linecolor: "#b8c2cc",
    showline: true,
    zeroline: false,
    exponentformat: "power",
    hoverformat: ".4~g",
    ...more,
  };
}

// The minor labels at 2 and 5 include their exponent, so that they cannot be misread.
const logAxis = (title, more) => axis(title, { type: "log", minorloglabels: "complete", tickformat: "~e", ...more });
const IN_FULL = { tickformat: ",~r" };

function trialAxis(count) {
  const whole = count < 12 ? { dtick: 1 } : {};
  return axis("Trial [count]", { tickformat: "d", hoverformat: "d", ...whole });
}

function line(name, x, y, colour, dash = "solid", more = {}) {
  const style = { color: colour, dash, width: dash === "solid" ? 2 : 1.5 };
  return { type: "scatter", mode: "lines", name, x, y, line: style, ...more };
}

// A curve over the trials from `first`. A short one gets markers, so that a single point is visible.
function perTrial(name, values, colour, dash = "solid", first = 0) {
  const y = values.slice(first);
  const dots = y.length <= (dash === "solid" ? MOST_MARKERS : 1);
  const more = dots ? { mode: "lines+markers", marker: { size: 5 } } : {};
  return line(name, y.map((_, k) => k + first), y, colour, dash, more);
}

// New data keeps the zoom as long as `revision` stays the same.
function draw(id, traces, revision, layout) {
  return Plotly.react(id, traces, {
    uirevision: revision,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2733" },
    margin: { l: 10, r: 10, t: 34, b: 10 },
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom" },
    showlegend: true,
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    ...layout,
  }, {
    responsive: true,
    displaylogo: false,
    showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
    toImageButtonOptions: { filename: id, scale: 2 },
  });
}
