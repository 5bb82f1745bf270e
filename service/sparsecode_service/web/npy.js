// As much of the .npy format as the page and the server exchange.

const TYPES = { "<f4": Float32Array, "<f8": Float64Array };

/** A function that gives column j of the matrix in `buffer`. */
export function readColumns(buffer) {
  const start = 10 + new DataView(buffer).getUint16(8, true);
  const header = new TextDecoder().decode(buffer.slice(10, start));
  const values = new TYPES[header.match(/'descr': '(.*?)'/)[1]](buffer, start);
  const [rows, columns] = header.match(/\((\d+), (\d+)/).slice(1).map(Number);
  if (header.includes("True")) return (j) => values.subarray(j * rows, (j + 1) * rows);
  return (j) => Float64Array.from({ length: rows }, (_, i) => values[i * columns + j]);
}

export function writeRows(rows) {
  const shape = `(${rows.length}, ${rows[0].length})`;
  const header = `{'descr': '<f8', 'fortran_order': False, 'shape': ${shape}}`.padEnd(117) + "\n";
  const parts = [Uint8Array.of(0x93), "NUMPY", Uint8Array.of(1, 0, header.length, 0), header];
  return new Blob([...parts, Float64Array.from(rows.flat())], { type: "application/x-npy" });
}
