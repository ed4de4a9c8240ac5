// A figure that shows a scene, lets the mouse and the keyboard reach its points, and saves it as a picture.
//
// Beside what pen.js needs, a scene may have:
//   height     in pixels
//   subtitle   for the saved picture, which is no less tall than `leastHeight`
//   points     {ids, at(id) -> [x, y], describe(id), pick(id)}, in the order that the arrow keys visit them
//              `reach` in pixels, and `isColumn` if only x counts, say how near the mouse must come
//   marks(pen) what is drawn on top, and changes more often than the rest
import { byId, element, save } from "./page.js";
import { Pen } from "./pen.js";

const HEIGHT = 340;
// A point is reached from this many pixels away.
const REACH = 14;
const OUTSIDE = 4;
// A picture has 1920 by 1080 pixels, and text that can be read from the back of a room.
const SLIDE = { width: 800, height: 450, scale: 2.4, margin: 16 };
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

function penOn(canvas, width, height, scale) {
  Object.assign(canvas, { width: Math.round(width * scale), height: Math.round(height * scale) });
  const context = canvas.getContext("2d");
  context.scale(scale, scale);
  return new Pen(context, width, height);
}

export class Chart {
  constructor(figure) {
    this.figure = typeof figure === "string" ? byId(figure) : figure;
    this.canvas = element("canvas", { tabIndex: 0, role: "application" });
    this.base = element("canvas");
    this.tip = element("div", { className: "tip", role: "status" });
    this.button = element("button", { type: "button" }, "PNG");
    this.figure.prepend(this.canvas, this.tip, this.button);
    this.scene = null;
    this.pointed = undefined;

    this.button.addEventListener("click", () => this.savePicture());
    this.canvas.addEventListener("pointermove", (event) => this.point(this.nearest(event)));
    this.canvas.addEventListener("pointerleave", (event) => event.pointerType === "touch" || this.point());
    this.canvas.addEventListener("blur", () => this.point());
    this.canvas.addEventListener("click", (event) => this.pick(this.nearest(event)));
    this.canvas.addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.canvas.clientWidth === this.width || this.draw()).observe(this.figure);
  }

  set caption(text) {
    this.figure.querySelector("figcaption").textContent = text;
  }

  /** Show a scene, or with none hide the figure. */
  show(scene) {
    this.scene = scene || null;
    this.figure.hidden = !scene;
    this.pointed = undefined;
    this.tip.textContent = "";
    if (!scene) return;
    const legend = (scene.legend ?? []).map((entry) => entry.text);
    this.canvas.ariaLabel = [scene.title, scene.message, scene.x?.label, scene.y?.label, ...legend]
      .filter(Boolean)
      .join(". ");
    this.button.ariaLabel = `Save as a picture: ${scene.title}`;
    this.button.hidden = Boolean(scene.message);
    this.canvas.style.height = `${scene.height ?? HEIGHT}px`;
    this.draw();
  }

  draw() {
    this.width = this.canvas.clientWidth;
    if (!this.scene || !this.width) return;
    const size = [this.width, this.scene.height ?? HEIGHT, devicePixelRatio];
    this.pen = penOn(this.base, ...size);
    this.pen.paint(this.scene);
    // From here on the pen draws on the visible canvas, over a copy of the base.
    this.pen.context = penOn(this.canvas, ...size).context;
    this.drawMarks();
  }

  drawMarks() {
    const { pen, scene } = this;
    if (!scene || !this.width) return;
    pen.context.drawImage(this.base, 0, 0, pen.width, pen.height);
    scene.marks?.(pen);
    if (this.pointed !== undefined) pen.ring(...scene.points.at(this.pointed), 6);
  }

  nearest({ offsetX, offsetY }) {
    const { pen } = this;
    const points = this.scene?.points;
    if (!points || offsetY < pen.top - OUTSIDE || offsetY > pen.bottom + OUTSIDE || offsetX < pen.left - OUTSIDE)
      return undefined;
    let [best, least] = [undefined, (points.reach ?? REACH) ** 2];
    for (const id of points.ids) {
      const [x, y] = points.at(id);
      const distance = (pen.x(x) - offsetX) ** 2 + (points.isColumn ? 0 : pen.y(y) - offsetY) ** 2;
      if (distance < least) [best, least] = [id, distance];
    }
    return best;
  }

  /** Ring a point and describe it; with none, stop that. */
  point(id) {
    if (id === this.pointed) return;
    const { pen, tip } = this;
    const place = id === undefined ? [] : (this.scene?.points?.at(id) ?? []);
    this.pointed = place.length && place.every(Number.isFinite) ? id : undefined;
    this.drawMarks();
    tip.textContent = this.pointed === undefined ? "" : this.scene.points.describe(id);
    tip.style.left = 0;
    if (this.pointed === undefined) return;
    const [x, y] = [pen.x(place[0]), pen.y(place[1])];
    tip.style.left = `${Math.max(0, Math.min(x - tip.offsetWidth / 2, pen.width - tip.offsetWidth))}px`;
    tip.style.top = `${y - tip.offsetHeight > REACH ? y - tip.offsetHeight - REACH : y + REACH}px`;
  }

  pick(id) {
    this.point(id);
    if (id !== undefined) this.scene.points.pick?.(id);
  }

  press(event) {
    const ids = this.scene?.points?.ids;
    if (!ids?.length) return;
    if (event.key in STEPS) {
      const place = this.pointed === undefined ? 0 : ids.indexOf(this.pointed) + STEPS[event.key];
      this.point(ids[Math.max(0, Math.min(place, ids.length - 1))]);
    } else if (event.key === "Enter" || event.key === " ") this.pick(this.pointed);
    else if (event.key === "Escape") this.point();
    else return;
    event.preventDefault();
  }

  savePicture() {
    const { scene } = this;
    const { width, height, scale, margin } = SLIDE;
    const canvas = element("canvas");
    const { context } = penOn(canvas, width, Math.max(height, scene.leastHeight ?? 0), scale);
    context.fillStyle = "white";
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.translate(margin, margin);
    const pen = new Pen(context, width - 2 * margin, canvas.height / scale - 2 * margin);
    pen.paint(scene, scene.subtitle);
    scene.marks?.(pen);
    canvas.toBlob((blob) => save(blob, `${scene.title}.png`));
  }
}
