// Plain functions. They run on worker threads, so that a long document does not hold up the event loop.

/** The number of words, and the two longer ones that are used most. */
export const analyse = (text: string) => {
  const words = text.toLowerCase().match(/\p{L}+/gu) ?? []
  const counts = new Map<string, number>()
  for (const word of words) if (word.length > 4) counts.set(word, (counts.get(word) ?? 0) + 1)
  const ranked = [...counts].toSorted(([, a], [, b]) => b - a)
  return { words: words.length, keywords: ranked.slice(0, 2).map(([word]) => word) }
}
