// Gives the curves' values under the pointer. Each figure holds its own data.
{
  const short = (value, unit) => `${Number(value.toPrecision(4))} ${unit}`.trim();

  const valueAt = ({ x, y }, place) => {
    const after = x.findIndex((each) => each > place);
    if (after < 1) return place === x.at(-1) ? y.at(-1) : null;
    const share = (place - x[after - 1]) / (x[after] - x[after - 1]);
    return y[after - 1] + share * (y[after] - y[after - 1]);
  };

  const element = (className, textContent = "") =>
    Object.assign(document.createElement("div"), { className, textContent });

  const rowsAt = (trace, place) =>
    trace.curves.flatMap((curve) => {
      const value = valueAt(curve, place);
      if (value === null) return [];
      const row = element("curve", (curve.name && `${curve.name}: `) + short(value, curve.unit));
      row.style.borderColor = curve.colour;
      return [row];
    });

  for (const data of document.querySelectorAll("figure script")) {
    const figure = data.parentElement;
    const trace = JSON.parse(data.textContent);
    const [left, top, right, bottom] = trace.box;
    const [first, last] = trace.range;
    const rule = element("rule");
    const tip = element("tip");
    rule.hidden = true;
    rule.style.top = `${100 * top}%`;
    rule.style.height = `${100 * (bottom - top)}%`;
    rule.append(tip);
    figure.append(rule);

    const follow = (event) => {
      const frame = figure.getBoundingClientRect();
      const across = (event.clientX - frame.left) / frame.width;
      const place = first + ((last - first) * (across - left)) / (right - left);
      const rows = across < left || across > right ? [] : rowsAt(trace, place);
      rule.hidden = rows.length === 0;
      rule.style.left = `${100 * across}%`;
      tip.classList.toggle("leftward", across > 0.5);
      tip.replaceChildren(element("place", short(place, trace.unit)), ...rows);
    };
    figure.addEventListener("pointermove", follow);
    figure.addEventListener("pointerdown", follow);
    figure.addEventListener("mouseleave", () => (rule.hidden = true));
  }
}
