// Text on the page. Names come from users' files, so none is ever parsed as markup.

const byId = (id) => document.getElementById(id);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function fillTable(id, heading, rows) {
  const row = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, String(cell))));
  byId(id).replaceChildren(...(rows.length ? [row("th", heading)] : []));
  for (const cells of rows) byId(id).append(row("td", cells));
}

// Plotly reads tags, entities and %{templates} in its texts.
const plotText = (text) => text.replace(/[&<>%]/g, (sign) => `&#${sign.charCodeAt(0)};`);

// An axis without a stated unit is labelled with a generic name instead.
const unitOf = (axis, standIn) => plotText(axis.unit || standIn);

const moment = (iso) => `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
