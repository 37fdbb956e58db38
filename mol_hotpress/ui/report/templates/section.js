const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("section-data").textContent);
const levels = data.fields.map((field) => atob(field.levels));
const rounded = (value, digits) => Number(value.toPrecision(digits));

function draw() {
  const chosen = byId("field").selectedIndex;
  const field = data.fields[chosen];
  const frame = Number(byId("time").value);
  const pixels = data.columns * data.rows;
  const image = new ImageData(data.columns, data.rows);
  for (let i = 0; i < pixels; i++) {
    image.data.set([...field.colours[levels[chosen].charCodeAt(frame * pixels + i)], 255], 4 * i);
  }
  byId("picture").getContext("2d").putImageData(image, 0, 0);
  byId("thickness").textContent = rounded(data.heights[frame], 4);
  const place = data.distances ? `${rounded(data.distances[frame], 6)} m, ` : "";
  byId("reading").textContent =
    `${place}t = ${rounded(data.times[frame], 6)} s, core ${rounded(field.core[frame], 4)}`;
  byId("low").textContent = rounded(field.low, 3);
  byId("high").textContent = rounded(field.high, 3);
  const stops = field.colours.map((colour) => `rgb(${colour})`);
  byId("scale").style.background = `linear-gradient(to right, ${stops})`;
}

byId("time").addEventListener("input", draw);
byId("field").addEventListener("input", draw);
draw();
