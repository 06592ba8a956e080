// Gives each package a CommonJS twin of what tsc has built, in `dist/cjs`, for loaders that cannot
// require an ES module, such as Jest's. Node itself takes the ES module for both `import` and `require`.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transform } from 'esbuild';

const here = fileURLToPath(new URL('.', import.meta.url));
const protocols = readdirSync(join(here, 'protocols')).map((name) => `protocols/${name}`);
// Programs, which await at their top level.
const MAIN = /(-main|\bcli)\.js$/;

function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

async function convert(dist, file) {
  const source = readFileSync(join(dist, file), 'utf8');
  const sourceMap = JSON.parse(readFileSync(join(dist, `${file}.map`), 'utf8'));
  sourceMap.sources = sourceMap.sources.map((path) => `../${path}`);
  const inline = Buffer.from(JSON.stringify(sourceMap)).toString('base64');
  // A child process is told the URL of the ES module, which is what Node can load best.
  const twin = JSON.stringify(posix.relative(posix.dirname(`cjs/${file}`), file));
  const meta = `const importMeta = { url: new URL(${twin}, require('node:url').pathToFileURL(__filename)).href };`;
  const { code, map } = await transform(
    `${source}\n//# sourceMappingURL=data:application/json;base64,${inline}`,
    {
      format: 'cjs',
      target: 'node20.19',
      define: { 'import.meta': 'importMeta' },
      banner: `'use strict';${source.includes('import.meta') ? meta : ''}`,
      footer: `//# sourceMappingURL=${posix.basename(file)}.map`,
      sourcemap: true,
      sourcesContent: false,
    },
  );
  write(join(dist, 'cjs', file), code);
  write(join(dist, 'cjs', `${file}.map`), map);
}

/** The same declarations for both, so that a class from one is the class from the other. */
function declare(folder, { types, require }) {
  const path = `./${posix.basename(types, '.d.ts')}.js`;
  const hasDefault = /^export (default|\{ default \})/m.test(
    readFileSync(join(folder, types), 'utf8'),
  );
  const lines = ['*', ...(hasDefault ? ['{ default }'] : [])].map(
    (names) =>
      `// @ts-ignore: only types come from the ES module\nexport ${names} from '${path}';\n`,
  );
  write(join(folder, require.types), lines.join(''));
}

for (const name of [...protocols, 'testkit', 'opentelemetry', 'runtime']) {
  const folder = join(here, name);
  const { exports } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  for (const entry of Object.values(exports)) if (entry.require) declare(folder, entry);
  if (name === 'runtime') continue;
  const dist = join(folder, 'dist');
  rmSync(join(dist, 'cjs'), { recursive: true, force: true });
  const files = readdirSync(dist, { recursive: true })
    .map((file) => file.replaceAll('\\', '/'))
    .filter((file) => file.endsWith('.js') && !MAIN.test(file));
  await Promise.all(files.map((file) => convert(dist, file)));
  write(join(dist, 'cjs/package.json'), '{ "type": "commonjs" }\n');
}
