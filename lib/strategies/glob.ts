/** A test for names that fit any of the patterns, in which `*` stands for any text. */
export function globs(patterns: readonly string[]): (name: string) => boolean {
  const tests = patterns.map(glob);
  return (name) => tests.some((fits) => fits(name));
}

/** No RegExp, because the name is a client's, and several stars would make a RegExp backtrack. */
function glob(pattern: string): (name: string) => boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();
  if (last === undefined) return (name) => name === first;

  return (name) => {
    if (!name.startsWith(first) || !name.endsWith(last)) return false;
    let position = first.length;
    for (const piece of middle) {
      const found = name.indexOf(piece, position);
      if (found === -1) return false;
      position = found + piece.length;
    }
    return position <= name.length - last.length;
  };
}
