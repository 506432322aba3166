import { show, TagstampError } from '../errors';
import type { Constructor } from './blueprint';

type BuiltIn = (value: unknown, argument: string | undefined, name: string) => unknown;

export function builtInProcessors(classes: Map<string, Constructor>): Record<string, BuiltIn> {
  function isInstance(value: unknown, className: string | undefined, name: string): boolean {
    if (!className) {
      const message = `The instance check on '${name}' names no class. Write require_instance(Class) or accept_instance(Class).`;
      throw new TagstampError('TAGSTAMP_INVALID_OPTION', message);
    }
    const known = classes.get(className);
    return known ? value instanceof known : descendsFrom(value, className);
  }

  return {
    required(value, _argument, name) {
      if (value === null || value === undefined) throw unmet(name, value, 'a value is required');
      return value;
    },
    accept_instance: (value, className, name) =>
      isInstance(value, className, name) ? value : null,
    require_instance(value, className, name) {
      if (isInstance(value, className, name)) return value;
      throw unmet(name, value, `an instance of ${String(className)} is required`);
    },
  };
}

function descendsFrom(value: unknown, className: string): boolean {
  if (Object(value) !== value) return false;
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string } } | null;
  return prototype?.constructor?.name === className || descendsFrom(prototype, className);
}

function unmet(name: string, value: unknown, requirement: string): TagstampError {
  const message = `The resource '${name}' is ${show(value)}, but ${requirement}.`;
  return new TagstampError('TAGSTAMP_REQUIREMENT_FAILED', message);
}
