// What can be coded: pasted numbers, and pictures cut into patches.

const LONGEST_SIDE = 384;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function parseSignal(text, length) {
  // Where semicolons part the numbers, a comma is a decimal one.
  const plain = (text.includes(";") ? text.replaceAll(",", ".") : text).replaceAll("−", "-");
  const words = plain.split(/[\s,;[\]()]+/).filter(Boolean);
  const bad = words.findIndex((word) => !NUMBER.test(word) || !Number.isFinite(Number(word)));
  if (bad >= 0) {
    throw new Error(`Value ${bad + 1}, “${words[bad].slice(0, 40)}”, is not a finite number.`);
  }
  if (words.length !== length) {
    throw new Error(`The atoms have ${length} values, but the signal has ${words.length}.`);
  }
  return { signals: [words.map(Number)] };
}

/**
 * The picture in grey, shrunk and cropped to whole patches. `signals` are the patches, each less
 * its mean, and `assemble` makes pixels of such patches again.
 */
export async function cutPicture(file, side) {
  const bitmap = await createImageBitmap(file).catch(() => {
    throw new Error(`${file.name} is not a picture that this browser reads.`);
  });
  const scale = Math.min(1, Math.max(LONGEST_SIDE, side) / Math.max(bitmap.width, bitmap.height));
  const size = [bitmap.width, bitmap.height].map((n) => Math.max(side, Math.round(n * scale)));
  const [width, height] = size.map((n) => n - (n % side));
  const context = new OffscreenCanvas(width, height).getContext("2d");
  Object.assign(context, { fillStyle: "white", imageSmoothingQuality: "high" });
  context.fillRect(0, 0, width, height);
  context.drawImage(bitmap, 0, 0, ...size);
  const { data } = context.getImageData(0, 0, width, height);
  const pixels = Float64Array.from(
    { length: width * height },
    (_, i) => Math.round(0.299 * data[4 * i] + 0.587 * data[4 * i + 1] + 0.114 * data[4 * i + 2]),
  );

  const across = width / side;
  const at = (patch, i) =>
    (Math.floor(patch / across) * side + Math.floor(i / side)) * width +
    (patch % across) * side +
    (i % side);
  const means = [];
  const signals = Array.from({ length: (across * height) / side }, (_, patch) => {
    const values = Array.from({ length: side * side }, (_, i) => pixels[at(patch, i)]);
    means[patch] = values.reduce((sum, value) => sum + value) / values.length;
    return values.map((value) => value - means[patch]);
  });
  const assemble = (patches) => {
    const result = new Float64Array(pixels.length);
    patches.forEach((values, patch) => {
      values.forEach((value, i) => (result[at(patch, i)] = value + means[patch]));
    });
    return result;
  };
  return { signals, pixels, width, assemble };
}
