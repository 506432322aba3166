import { TagstampError } from '../errors';
import { DEEPEST_NESTING } from '../limits';

/** One counter for references, lists and objects, since they share the call stack. */
let depth = 0;

/** Runs `work` one level deeper. `what` names the level in the error. */
export function deeper<T>(what: string, work: () => T): T {
  if (depth >= DEEPEST_NESTING) {
    const message = `References, lists and objects are nested more than ${DEEPEST_NESTING} deep, at ${what}. Flatten them, or give deep data as a 'func' resource.`;
    throw new TagstampError('TAGSTAMP_TOO_DEEP', message);
  }
  depth += 1;
  try {
    return work();
  } finally {
    depth -= 1;
  }
}
