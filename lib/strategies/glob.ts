/** A test for names that fit any of the patterns, in which `*` stands for any text. */
export function globs(patterns: readonly string[]): (name: string) => boolean {
  const split = patterns.map((pattern) => pattern.split('*'));
  return (name) => split.some((pieces) => fits(name, pieces));
}

/** No RegExp, because the name is a client's and several stars would make one backtrack. */
function fits(name: string, [first = '', ...middle]: readonly string[]): boolean {
  const last = middle.pop();
  if (last === undefined) return name === first;
  if (!name.startsWith(first) || !name.endsWith(last)) return false;

  let position = first.length;
  for (const piece of middle) {
    const found = name.indexOf(piece, position);
    if (found === -1) return false;
    position = found + piece.length;
  }
  return position <= name.length - last.length;
}
