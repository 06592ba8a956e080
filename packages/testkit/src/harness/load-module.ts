import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The default export of a file URL, path or package. Synchronous, because assertions are. */
export function loadDefault(specifier: string): unknown {
  const require = createRequire(join(process.cwd(), 'index.js'));
  const loaded = require(specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier);
  return loaded?.default ?? loaded;
}
