/**
 * Before V8 13, in Node 20 and 22, an object whose prototype has been changed gets a hidden class of
 * its own with each new property. Express changes the prototype of every request and response, so
 * no code that touches them, ours or Node's, can reuse what it has learnt of the one before.
 */
const HAS_OWN_CLASSES = parseInt(process.versions.v8) < 13;

/**
 * On those versions, has V8 keep an object as a dictionary, which is several times cheaper than
 * that. Deleting a property other than the newest does it. The property is put back.
 */
export function loosen<T extends object>(object: T, name: keyof T): void {
  if (!HAS_OWN_CLASSES || !Object.hasOwn(object, name)) return;
  const value = object[name];
  if (Reflect.deleteProperty(object, name)) object[name] = value;
}
