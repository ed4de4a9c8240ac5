// Draws a scene's title, legend and axes on a canvas, and then the scene itself in the units of those axes.
//
// A scene has a `title`, a `legend` of {colour, text}, the axes `x` and `y`, and `draw(pen)`. An axis has a `label`,
// and either a `range` of numbers, or `names` that stand at 0, 1, 2 and so on. Or the scene has only a `message`.
import { INK, PALE, QUIET } from "./colours.js";
import { range } from "./page.js";

const FONT = "12px system-ui, sans-serif";
const GRID = "#eef0f3";
const LINE = 16;
const GAP = 6;
// The button that saves the picture stands beside the title.
const BUTTON_WIDTH = 48;
const LONGEST_LABEL = 130;
const LONGEST_SLANTED = 96;
const LEAST_STEP = 11;
// A plot of this many rows has made room for their names.
const FEW = 8;
const SLANT = Math.PI / 4;
const PIXELS_PER_TICK = { x: 60, y: 38 };

/** The range of some numbers with a little room around it. Those that are missing or infinite are passed over. */
export function extent(values, room = 0.06) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (!Number.isFinite(value)) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  const margin = room * (high - low) || Math.abs(low) / 10 || 1;
  return [low - margin, high + margin];
}

/** Round numbers within an axis's range, about as many as there is room for, or its names: as pairs of a place and a text. */
function ticksOf(axis, room) {
  if (axis.names) return axis.names.map((name, place) => [place, name]);
  const [low, high] = axis.range;
  const least = (high - low) / Math.max(room, 2);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => 1.3 * factor * power >= least) ?? 10);
  const first = Math.ceil(low / step);
  const places = axis.ticks ?? range(Math.floor(high / step) - first + 1).map((count) => (first + count) * step);
  return places.map((place) => [place, (axis.format ?? tickText)(Number(place.toPrecision(10)))]);
}

function tickText(value) {
  const size = Math.abs(value);
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential();
  return value.toLocaleString("en", { maximumSignificantDigits: 6, notation: size >= 1e6 ? "compact" : "standard" });
}

export class Pen {
  constructor(context, width, height) {
    Object.assign(this, { context, width, height });
    context.font = FONT;
    context.textBaseline = "middle";
  }

  /** Draw a whole scene. A picture that leaves the page also gets its `subtitle`, which says what it is of. */
  paint(scene, subtitle) {
    const { context, width, height } = this;
    context.fillStyle = "white";
    context.fillRect(0, 0, width, height);
    context.font = `600 ${FONT.replace("12px", "14px")}`;
    this.write(scene.title, 0, 10, { most: width - BUTTON_WIDTH });
    context.font = FONT;
    if (subtitle) this.write(subtitle, 0, 28, { colour: QUIET, most: width });
    if (scene.message) return this.write(scene.message, width / 2, height / 2, { align: "center", most: width });
    this.top = this.drawLegend(scene.legend ?? [], subtitle ? 48 : 31) + GAP;
    this.drawAxes(scene);
    scene.draw(this);
  }

  drawLegend(entries, top) {
    let [x, y] = [0, top];
    for (const { colour, text } of entries) {
      const shown = this.fitted(text, this.width - 2 * LINE);
      const width = this.widthOf(shown) + (colour ? 13 : 0);
      if (x && x + width > this.width) [x, y] = [0, y + LINE];
      if (colour) this.disc(x + 5, y, 4.5, colour, "#0003");
      this.write(shown, x + (colour ? 13 : 0), y, { colour: colour ? INK : QUIET });
      x += width + 2 * GAP;
    }
    return entries.length ? y + LINE / 2 : y - LINE / 2;
  }

  drawAxes({ x, y }) {
    const { context, width, height } = this;
    const widest = (ticks) => Math.max(0, ...ticks.map(([, text]) => this.widthOf(text)));
    const yTicks = ticksOf(y, (height - this.top - 3 * LINE) / PIXELS_PER_TICK.y);
    // Names with no room are left out altogether, since every third one would mislead. Hovering gives them.
    const showsY = !y.names || (height - this.top - 4 * LINE) / yTicks.length >= LEAST_STEP || yTicks.length <= FEW;
    const yRoom = showsY ? Math.min(widest(yTicks), 0.42 * width) : 0;
    this.left = (y.label ? LINE + GAP : 0) + yRoom + GAP;
    this.right = width - 2 * GAP;
    const xTicks = ticksOf(x, (this.right - this.left) / PIXELS_PER_TICK.x);
    const xStep = (this.right - this.left) / xTicks.length;
    const isSlanted = x.names && widest(xTicks) > xStep - 4;
    const showsX = !isSlanted || xStep >= LEAST_STEP;
    const xRoom = !showsX ? 0 : isSlanted ? Math.min(widest(xTicks), LONGEST_SLANTED) * Math.sin(SLANT) + GAP : LINE;
    this.bottom = height - xRoom - GAP - (x.label ? LINE + 2 : 0);
    const scale = (axis, from, to) => {
      const [low, high] = axis.names ? [-0.5, axis.names.length - 0.5] : axis.range;
      return (value) => from + ((value - low) / (high - low)) * (to - from);
    };
    this.x = scale(x, this.left, this.right);
    this.y = y.names ? scale(y, this.top, this.bottom) : scale(y, this.bottom, this.top);

    for (const [place, text] of showsY ? yTicks : []) {
      if (!y.names) this.stroke(this.across({ y: place }), GRID);
      this.write(text, this.left - GAP, this.y(place), { align: "right", most: yRoom, colour: y.names ? INK : QUIET });
    }
    for (const [place, text] of showsX ? xTicks : []) {
      const [at, below] = [this.x(place), this.bottom + LINE / 2 + 3];
      const most = Math.min(LONGEST_SLANTED, at / Math.cos(SLANT));
      if (isSlanted) this.turned(at + 3, below - 3, -SLANT, () => this.write(text, 0, 0, { align: "right", most }));
      else this.write(text, at, below, { align: "center", colour: x.names ? INK : QUIET });
      if (!x.names) this.stroke(this.across({ x: place }), GRID);
    }
    context.strokeStyle = PALE;
    context.strokeRect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    const xLabel = this.fitted(x.label ?? "", width);
    const middle = Math.min((this.left + this.right) / 2, width - this.widthOf(xLabel) / 2);
    this.write(xLabel, middle, height - LINE / 2, { align: "center" });
    this.turned(LINE / 2, (this.top + this.bottom) / 2, -Math.PI / 2, () =>
      this.write(y.label ?? "", 0, 0, { align: "center", most: height - this.top }),
    );
  }

  // In pixels

  widthOf(text) {
    return this.context.measureText(text).width;
  }

  /** A text cut in its middle to fit a width, since IDs tend to differ at their ends. */
  fitted(text, most) {
    let shown = text;
    for (let kept = Math.min(text.length, 200) - 1; kept > 1 && this.widthOf(shown) > most + 0.5; kept--) {
      const end = Math.floor(kept / 3);
      shown = `${text.slice(0, kept - end)}…${text.slice(text.length - end)}`;
    }
    return shown;
  }

  write(text, x, y, { align = "left", colour = INK, most = Infinity } = {}) {
    Object.assign(this.context, { textAlign: align, fillStyle: colour });
    this.context.fillText(this.fitted(text, most), x, y);
  }

  turned(x, y, angle, draw) {
    this.context.save();
    this.context.translate(x, y);
    this.context.rotate(angle);
    draw();
    this.context.restore();
  }

  disc(x, y, radius, fill, edge, edgeWidth = 1) {
    const { context } = this;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    if (fill) Object.assign(context, { fillStyle: fill }).fill();
    if (edge) Object.assign(context, { strokeStyle: edge, lineWidth: edgeWidth }).stroke();
  }

  stroke(points, colour, width = 1, dashes = []) {
    const { context } = this;
    context.beginPath();
    for (const [x, y] of points) context.lineTo(x, y);
    context.setLineDash(dashes);
    Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
    context.setLineDash([]);
  }

  // In the units of the axes

  dot(x, y, colour, radius = 4) {
    this.disc(this.x(x), this.y(y), radius, colour, "white", 0.6);
  }

  ring(x, y, radius = 7) {
    this.disc(this.x(x), this.y(y), radius, null, INK, 1.6);
  }

  /** Many points of one colour. Of those that fall on the same pixel, only one is drawn. */
  cloud(rows, xs, ys, colour, radius) {
    const { context } = this;
    const columns = Math.ceil(this.width);
    const isTaken = new Uint8Array(columns * Math.ceil(this.height));
    Object.assign(context, { fillStyle: colour, globalAlpha: 0.75 });
    for (const row of rows) {
      const [x, y] = [this.x(xs[row]), this.y(ys[row])];
      const pixel = Math.round(y) * columns + Math.round(x);
      if (isTaken[pixel] !== 0) continue;
      isTaken[pixel] = 1;
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
    }
    context.globalAlpha = 1;
  }

  line(points, colour, width = 1) {
    this.stroke(
      points.map(([x, y]) => [this.x(x), this.y(y)]),
      colour,
      width,
    );
  }

  /** The ends, in pixels, of a line across the plot at a place on one axis. */
  across({ x, y }) {
    if (x === undefined) return [this.left, this.right].map((end) => [end, this.y(y)]);
    return [this.top, this.bottom].map((end) => [this.x(x), end]);
  }

  /** Such a line in dashes, if it lies within the plot. */
  rule(place) {
    const ends = this.across(place);
    const isInside = ([across, down]) =>
      across >= this.left && across <= this.right && down >= this.top && down <= this.bottom;
    if (ends.every(isInside)) this.stroke(ends, QUIET, 1, [4, 3]);
  }

  box(x0, y0, x1, y1, colour) {
    // Whole pixels leave no seams between the cells of a map.
    const [left, top, right, bottom] = [this.x(x0), this.y(y0), this.x(x1), this.y(y1)].map(Math.round);
    this.context.fillStyle = colour;
    this.context.fillRect(left, top, right - left || 1, bottom - top);
  }

  /** Name points, given as [x, y, text]. One with no free place beside it goes without. */
  name(points) {
    const { context } = this;
    const around = (x, y) => ({ left: x - 4, right: x + 4, middle: y });
    const taken = points.map(([x, y]) => around(this.x(x), this.y(y)));
    for (const [x, y, whole] of points) {
      const text = this.fitted(whole, LONGEST_LABEL);
      const width = this.widthOf(text);
      const offsets = [
        [8, 0],
        [-8 - width, 0],
        [-width / 2, -13],
        [-width / 2, 13],
      ];
      const place = offsets
        .map(([dx, dy]) => ({ left: this.x(x) + dx, right: this.x(x) + dx + width, middle: this.y(y) + dy }))
        .filter(
          ({ left, right, middle }) =>
            left > this.left && right < this.width && middle > this.top && middle < this.bottom,
        )
        .find((own) =>
          taken.every(
            (other) => own.right < other.left || other.right < own.left || Math.abs(own.middle - other.middle) > 11,
          ),
        );
      if (!place) continue;
      taken.push(place);
      Object.assign(context, { textAlign: "left", strokeStyle: "#fffc", lineWidth: 3, lineJoin: "round" });
      context.strokeText(text, place.left, place.middle);
      this.write(text, place.left, place.middle);
    }
  }
}
