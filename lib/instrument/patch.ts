// The one way to change a function that the whole process shares. The last `close()` undoes it.

export type AnyFunction = (...args: never[]) => unknown;

/** Runs in place of the function, as a proxy's `apply` does. */
type Hook<Fn> = (original: Fn, self: never, args: never) => unknown;

interface Patch {
  owner: object;
  name: string;
  original: AnyFunction;
  proxy: AnyFunction;
  isInherited: boolean;
}

let patches: Patch[] = [];
let holders = 0;

/** How often patches have been undone. What a hook has learnt before that may be out of date. */
export let undoings = 0;

/**
 * Wraps a method on the object that defines it, or else on `owner`, unless that has been done. Returns the original, or
 * `undefined` if there is no such method.
 */
export function patch<Fn extends AnyFunction>(
  object: object,
  name: string,
  hook: Hook<Fn>,
  owner = ownerOf(object, name),
): Fn | undefined {
  const known = patches.find((it) => it.owner === owner && it.name === name);
  const original = (known?.original ?? Reflect.get(object, name)) as Fn | undefined;
  if (known || !owner || !original) return original;

  const proxy = new Proxy(original, { apply: hook });
  const isInherited = !Object.hasOwn(owner, name);
  // `Reflect.set` does not throw if the object is frozen.
  Reflect.set(owner, name, proxy);
  patches.push({ owner, name, original, proxy, isInherited });
  return original;
}

export function isPatched(object: object, name: string): boolean {
  const owner = ownerOf(object, name);
  return patches.some((it) => it.owner === owner && it.name === name);
}

/** Each open cache holds the patches. Returns the function that lets go, which can be repeated. */
export function holdPatches(): () => void {
  let isHeld = true;
  holders += 1;
  return () => {
    if (isHeld && --holders === 0) undo();
    isHeld = false;
  };
}

/** A patch that other code has wrapped since has to stay, or that wrapper would be lost. */
function undo(): void {
  undoings += 1;
  patches = patches.filter(({ owner, name, original, proxy, isInherited }) => {
    if (Reflect.get(owner, name) !== proxy) return true;
    return !(isInherited
      ? Reflect.deleteProperty(owner, name)
      : Reflect.set(owner, name, original));
  });
}

function ownerOf(object: object | null, name: string): object | undefined {
  if (!object || Object.hasOwn(object, name)) return object ?? undefined;
  return ownerOf(Object.getPrototypeOf(object) as object | null, name);
}

/** The exports of each loaded module whose file matches, as when packages depend on several versions. */
export function loadedCopiesOf(file: RegExp): unknown[] {
  const names = Object.keys(require.cache).filter((name) => file.test(name));
  return names.map((name): unknown => require.cache[name]?.exports);
}
