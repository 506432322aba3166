import type { Watch } from '../engine/get-or-compute';
import type { Scope } from '../engine/scope';
import { show } from '../errors';
import type { Auto } from './auto';
import { Lifetime } from './lifetime';

/** For a memo with `ttl: 'auto'`. Its results are shared by their arguments, and so are in no partition. */
export function watchMemo(auto: Auto, name: string, fallbackTtl: number): (scope: Scope) => Watch {
  const id = `memo:${name}`;
  auto.start();

  return (scope) => {
    const lifetime = new Lifetime(auto, scope, fallbackTtl, false);
    return {
      end(tags) {
        lifetime.close();
        if (!tags) return 0;
        const subject = { id, name: `the memo ${show(name)}`, hasTags: tags.size > 1 };
        const verdict = lifetime.judge(subject);
        lifetime.report('A result of a memo', subject, verdict.causes);
        for (const cause of verdict.causes) scope.unfollowed?.add(cause);
        scope.addTags(verdict.tags);
        return verdict.ttl;
      },
    };
  };
}
