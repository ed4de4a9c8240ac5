// Opens the blocks that packing.py wrote into the page.

const MANTISSA_BIAS = 20000;
const EXPONENT_BIAS = 500;
// Parsing gives the nearest float, which 10 ** n does not always.
const POWERS = Float64Array.from({ length: 2 * EXPONENT_BIAS }, (_, code) => Number(`1e${code - EXPONENT_BIAS}`));

/** Values that are decoded as they are asked for, by `at(index)`. */
class Column {
  toArray(start = 0, stop = this.length) {
    return Array.from({ length: stop - start }, (_, index) => this.at(start + index));
  }
}

/** Whole numbers, stored as all their first bytes, then all their second ones, and so on. */
class Integers extends Column {
  constructor(bytes, width) {
    super();
    this.bytes = bytes;
    this.width = width;
    this.length = bytes.length / width;
  }

  at(index) {
    let value = 0;
    for (let plane = this.width - 1; plane >= 0; plane--) value = 256 * value + this.bytes[plane * this.length + index];
    return value;
  }
}

/** Rounded numbers: a power of ten in the upper 16 bits, and a mantissa in the lower. NaN is not stored. */
class Numbers extends Column {
  constructor(codes, present) {
    super();
    this.codes = codes;
    this.length = (present ?? codes).length;
    let count = 0;
    if (present) present.places ??= Int32Array.from(present.bytes, (flag) => (flag ? count++ : -1));
    this.places = present?.places;
  }

  at(index) {
    const place = this.places ? this.places[index] : index;
    if (place < 0) return Number.NaN;
    const code = this.codes.at(place);
    return ((code & 0xffff) - MANTISSA_BIAS) * POWERS[code >>> 16];
  }
}

async function inflate(block) {
  const text = atob(document.getElementById(`block-${block}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function read({ block, kind, width, present }) {
  const bytes = await inflate(block);
  if (kind === "json") return JSON.parse(new TextDecoder().decode(bytes));
  const integers = new Integers(bytes, width);
  return kind === "numbers" ? new Numbers(integers, present && (await openBlock(present))) : integers;
}

const contents = new Map();
const opened = new WeakMap();

/** One block's content. Blocks within it stay closed. */
export function openBlock(block) {
  const name = JSON.stringify(block);
  if (!contents.has(name)) contents.set(name, read(block));
  return contents.get(name);
}

/** Some data with every block in it opened. The same data always gives the same object. */
export function openAll(data) {
  if (data === null || typeof data !== "object" || data instanceof Column) return data;
  if (!opened.has(data)) opened.set(data, openParts(data));
  return opened.get(data);
}

async function openParts(data) {
  if ("block" in data) return openAll(await openBlock(data));
  if (Array.isArray(data)) return data.some((each) => each instanceof Object) ? Promise.all(data.map(openAll)) : data;
  const parts = Object.entries(data).map(async ([name, part]) => [name, await openAll(part)]);
  return Object.fromEntries(await Promise.all(parts));
}

/** One feature's values in every sample, or null if the page had no room for them. */
export function valuesOf(samples, row) {
  if (!samples?.values) return null;
  const { rows, codes, centres, reaches } = samples.values;
  samples.places ??= rows && new Map(rows.toArray().map((each, place) => [each, place]));
  const place = rows ? samples.places.get(row) : row;
  if (place === undefined) return null;
  const count = samples.names.length;
  const decode = (code) => centres.at(place) + (reaches.at(place) * (code - 2 ** 15)) / (2 ** 15 - 1);
  return codes.toArray(place * count, (place + 1) * count).map((code) => (code === 0 ? Number.NaN : decode(code)));
}
