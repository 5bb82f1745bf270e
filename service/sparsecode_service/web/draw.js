// Arrays as waveforms and as grey pictures.

const SVG = "http://www.w3.org/2000/svg";

export const peak = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

/** The side of a square with this many pixels, or 0 if there is none. */
export function sideOf(length) {
  const side = Math.sqrt(length);
  return Number.isInteger(side) && side > 1 ? side : 0;
}

/** From `-scale` to `scale`, or from 0 if not `signed`. A short array is drawn as steps. */
export function wave(values, label, scale = peak(values), signed = true) {
  const svg = labelled(document.createElementNS(SVG, "svg"), label);
  const steps = signed && values.length <= 32;
  const width = steps ? values.length : Math.max(values.length - 1, 1);
  svg.setAttribute("viewBox", `0 -105 ${width} ${signed ? 210 : 110}`);
  svg.setAttribute("preserveAspectRatio", "none");
  const points = Array.from(values, (value, i) => {
    const height = (-100 * (value / (scale || 1))).toFixed(1);
    return `${i ? "L" : "M"}${i} ${height}${steps ? "h1" : ""}`;
  });
  for (const [name, path] of [["axis", `M0 0H${width}`], ["line", points.join("")]]) {
    const line = svg.appendChild(document.createElementNS(SVG, "path"));
    line.setAttribute("class", name);
    line.setAttribute("d", path);
  }
  return svg;
}

/** Rows of `width` pixels, black at `low` and white at `high`. */
export function grey(values, width, label, low, high) {
  const canvas = labelled(document.createElement("canvas"), label);
  Object.assign(canvas, { width, height: values.length / width });
  const image = new ImageData(canvas.width, canvas.height);
  values.forEach((value, i) => {
    image.data.fill(255 * ((value - low) / (high - low)), 4 * i, 4 * i + 3);
    image.data[4 * i + 3] = 255;
  });
  // The hint keeps hundreds of tiny canvases off the GPU.
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas;
}

/** A square in which zero is the middle grey. */
export function tile(values, label) {
  const scale = peak(values) || 1;
  const canvas = grey(values, sideOf(values.length), label, -scale, scale);
  return Object.assign(canvas, { title: label });
}

function labelled(node, label) {
  node.setAttribute("role", "img");
  node.setAttribute("aria-label", label);
  return node;
}
