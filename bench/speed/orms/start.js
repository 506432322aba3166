import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { startServer } from '../../support/running.js';
import { FOLDER, require } from './installed.js';

export const ORMS = ['Sequelize', 'Prisma'];

let hasPrismaClient = false;

/** It needs none of the programs that Prisma would download. */
function generatePrismaClient() {
  // Prisma looks for its packages from where the schema is.
  const schema = fileURLToPath(new URL('node_modules/.blog/schema.prisma', FOLDER));
  cpSync(new URL('schema.prisma', import.meta.url), schema);
  const args = [require.resolve('prisma/build/index.js'), 'generate', '--schema', schema];
  const offline = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
  const env = { ...process.env, ...offline };
  execFileSync(process.execPath, args, {
    cwd: FOLDER,
    env,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  hasPrismaClient = true;
}

/** `settings` go to `server.js`. */
export function startBlog(settings, options) {
  if (settings.orm === 'Prisma' && !hasPrismaClient) generatePrismaClient();
  return startServer(new URL('server.js', import.meta.url), settings, options);
}
