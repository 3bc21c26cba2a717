// Zooming and panning a picture: by its buttons, by Ctrl and the wheel or a trackpad's pinch, and by dragging.

const DEEPEST = 64;
const DRAG = 4;

export class Zoom {
  /** `changed` is called when `at` gives other places. */
  constructor(picture, changed) {
    Object.assign(this, { picture, changed, size: [1, 1], scale: 1, centre: [0.5, 0.5], dragged: false });
    picture.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    picture.addEventListener("pointerdown", (event) => ([this.grip, this.dragged] = [[event.clientX, event.clientY], false]));
    picture.addEventListener("pointermove", (event) => this.drag(event));
  }

  /** Where a place of the whole picture is now drawn. */
  at(place) {
    return place.map((value, axis) => this.size[axis] / 2 + this.scale * (value - this.centre[axis] * this.size[axis]));
  }

  /** `centre` is in shares of the whole picture, which never leaves the frame. */
  show(scale, centre = this.centre) {
    this.scale = Math.min(Math.max(scale, 1), DEEPEST);
    const edge = 0.5 / this.scale;
    this.centre = centre.map((share) => Math.min(Math.max(share, edge), 1 - edge));
    this.picture.classList.toggle("zoomed", this.scale > 1);
    this.changed();
  }

  lookAt(place, scale) {
    this.show(scale, place.map((value, axis) => value / this.size[axis]));
  }

  wheel(event) {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = this.picture.getBoundingClientRect();
    const off = [event.clientX - box.left, event.clientY - box.top].map((value, axis) => value / this.size[axis] - 0.5);
    const scale = Math.min(Math.max(this.scale * 2 ** (-event.deltaY / 200), 1), DEEPEST);
    this.show(scale, this.centre.map((share, axis) => share + off[axis] * (1 / this.scale - 1 / scale)));
  }

  drag(event) {
    if (!event.buttons || !this.grip || this.scale === 1) return;
    const moved = [event.clientX - this.grip[0], event.clientY - this.grip[1]];
    if (!this.dragged && Math.hypot(...moved) < DRAG) return;
    [this.grip, this.dragged] = [[event.clientX, event.clientY], true];
    this.show(this.scale, this.centre.map((share, axis) => share - moved[axis] / this.size[axis] / this.scale));
  }
}
