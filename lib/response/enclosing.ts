import { tagsIn } from '../http/headers/tags';
import { pathTags } from '../tags';
import type { RequestContext } from './request-context';

/** A page that is made from this response, as by `app.inject()`, gets its tags whether or not it is stored. */
export function passTagsUp(context: RequestContext): void {
  const { adapter, paths, res, state } = context;
  const { enclosing, partition } = state;
  if (!enclosing) return;
  try {
    state.addPolicyTags();
  } catch {
    enclosing.skip();
  }
  enclosing.addTags([...pathTags(paths), ...state.choices.flatMap((it) => it.tags), ...state.tags]);
  if (partition !== undefined) enclosing.addTags([`partition:${partition}`]);
  adapter.trackRoutes();
  context.interceptor.add('enclose', {
    ready: () => enclosing.addTags([...adapter.routeTags(), ...tagsIn(res.getHeaders())]),
  });
}
