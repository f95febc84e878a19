type Value = string | number | { [key: string]: Value };

function encode(value: Value): Buffer {
  if (typeof value === "number") return Buffer.from([0xa2, value >> 8, value & 255]);
  if (typeof value === "string") return Buffer.from([0x40 | Buffer.byteLength(value), ...Buffer.from(value)]);
  return Buffer.concat([
    Buffer.from([0xe0 | Object.keys(value).length]),
    ...Object.entries(value).flat().map(encode),
  ]);
}

/** The smallest MaxMind database: one node, which puts 0.0.0.0/1 in this city and knows no other address. */
export function cityDatabase(city: string, country: string): Buffer {
  const tree = Buffer.from([0, 0, 17, 0, 0, 1]);
  const record = encode({ city: { names: { en: city } }, country: { names: { en: country } } });
  const metadata = encode({
    node_count: 1,
    record_size: 24,
    ip_version: 4,
    binary_format_major_version: 2,
    build_epoch: 0,
  });
  return Buffer.concat([
    tree,
    Buffer.alloc(16),
    record,
    Buffer.from("\xab\xcd\xefMaxMind.com", "latin1"),
    metadata,
  ]);
}
