/** UTF-8, or UTF-16 with a byte-order mark. Anything else is refused, since a guess would change the script's strings. */
export const decodeSource = (bytes: Uint8Array): string => {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0)
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8"
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    throw new Error(`it is not valid ${encoding.toUpperCase()}; save it as UTF-8`)
  }
}
