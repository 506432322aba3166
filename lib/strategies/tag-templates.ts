import { suggest } from '../config/check';
import { TagstampError } from '../errors';
import type { Params, Route } from './route';

// Wider than a parameter's name, so that `{ id }` or `{:id}` is an error and not literal text.
const PLACEHOLDER = /\{( *:?[$\p{ID_Continue}.-]+ *)\}/gu;

/** Throws unless every `{name}` in the templates is a parameter of every one of the routes. */
export function checkTemplates(option: string, templates: string[], routes: Route[]): void {
  for (const template of templates) {
    for (const [, name = ''] of template.matchAll(PLACEHOLDER)) {
      if (routes.length === 0) throw unknownParameter(option, name, 'a policy with no route', []);
      const route = routes.find(({ parameters }) => !parameters.includes(name));
      if (route) throw unknownParameter(option, name, `'${route.pattern}'`, route.parameters);
    }
  }
}

type Fill = (params: Params) => string[];

/** Returns a function that fills in the parameters. An absent optional one becomes `''`. */
export function compileTemplates(option: string, templates: string[]): Fill {
  // Literal text alternates with parameter names.
  const all = templates.map((template) => template.split(PLACEHOLDER));
  function valueOf(name: string, params: Params): string {
    if (!Object.hasOwn(params, name)) {
      throw unknownParameter(option, name, 'the route that it is mounted on', Object.keys(params));
    }
    const value = params[name] ?? '';
    return Array.isArray(value) ? value.join('/') : value;
  }
  const fill = (parts: string[], params: Params): string =>
    parts.reduce((tag, part, index) => tag + (index % 2 ? valueOf(part, params) : part));
  return (params) => all.map((parts) => fill(parts, params)).filter(Boolean);
}

function unknownParameter(option: string, name: string, route: string, known: string[]): Error {
  const remedy =
    known.length > 0
      ? suggest(name, known)
      : `Put the tag in a strategy or on a route with :${name}, or add it in the handler with cache.tag().`;
  const message = `${option} uses {${name}}, but ${route} has no such parameter. ${remedy}`;
  return new TagstampError('TAGSTAMP_UNKNOWN_PARAMETER', message);
}
