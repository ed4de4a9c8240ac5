// Finds features by a part of their name, symbol or description, or by a list of whole names.

const SEPARATORS = /[\s,;]+/;

/** Null for an empty query. Otherwise which rows match, which of those by a whole name, and the names that none has. */
export function search(features, query) {
  const phrase = query.trim().toLowerCase();
  if (!phrase) return null;
  const { names, symbols, descriptions } = features;
  const textOf = (name, row) => `${name}\n${symbols?.values[row] ?? ""}\n${descriptions?.values[row] ?? ""}`;
  features.texts ??= names.map((name, row) => textOf(name, row).toLowerCase());
  const { texts } = features;
  // Without symbols, a description often starts with one.
  const namesOf = (row) => texts[row].split(/[\n;]/).map((name) => (symbols ? name : name.split(" ")[0]));
  const hasPhrase = (row) => texts[row].includes(phrase);
  const typed = query.split(SEPARATORS).filter(Boolean);
  const wanted = new Set(typed.map((name) => name.toLowerCase()));
  const isExact = (row) => namesOf(row).some((name) => wanted.has(name));
  if (!SEPARATORS.test(phrase) || texts.some((_, row) => hasPhrase(row) && !phrase.endsWith(","))) {
    return { matches: hasPhrase, isExact, absent: [] };
  }
  // In a list only whole names count, or CD4 would bring CD40 to CD48 with it.
  const rows = new Set([...texts.keys()].filter(isExact));
  const present = new Set([...rows].flatMap(namesOf));
  const matches = (row) => rows.has(row);
  return { matches, isExact: matches, absent: typed.filter((name) => !present.has(name.toLowerCase())) };
}
