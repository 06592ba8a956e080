// Joins the runtime into one CommonJS file, which `import` and `require` share. Every service's process
// loads it, and Node takes longer to find and link a hundred modules than to start. An application's
// bundler gets what tsc has built instead.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('.', import.meta.url));
const outdir = join(root, 'dist/bundle');

const settings = {
  absWorkingDir: root,
  outdir,
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  sourcesContent: false,
};

const commonJs = {
  ...settings,
  format: 'cjs',
  outExtension: { '.js': '.cjs' },
  define: { 'import.meta.url': 'moduleUrl' },
  banner: {
    js: "'use strict';\nconst moduleUrl = require('node:url').pathToFileURL(__filename).href;",
  },
};

rmSync(outdir, { recursive: true, force: true });

/** Leaves what matches out of a file, which then requires `path`. */
const apart = (filter, path) => ({
  name: path,
  setup: ({ onResolve }) =>
    onResolve({ filter }, ({ kind }) => (kind === 'entry-point' ? null : { path, external: true })),
});

const { metafile } = await build({
  ...commonJs,
  entryPoints: {
    runtime: 'src/entry/runtime.ts',
    superjson: 'superjson',
    'import-url': 'src/platform/import-url.ts',
  },
  plugins: [apart(/^superjson$/, './superjson.cjs'), apart(/import-url\.ts$/, './import-url.cjs')],
  // Each child reads and keeps the source. Names stay, for stack traces.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 120,
  legalComments: 'none',
  metafile: true,
});

await build({
  ...commonJs,
  entryPoints: ['process', 'thread', 'pool', 'keeper'].map((kind) => `src/boot/${kind}-main.ts`),
  plugins: [apart(/entry\/runtime\.ts$/, './runtime.cjs')],
});

await build({
  ...settings,
  entryPoints: ['src/boot/cli-main.ts'],
  format: 'esm',
  packages: 'external',
  plugins: [apart(/superjson\.cts$/, '../codec/superjson.cjs')],
});

// `import` goes through the small file, since Node would scan all of the large one for its exports.
const names = Object.keys(await import('./dist/index.js'));
writeFileSync(
  join(outdir, 'index.cjs'),
  "const { api } = require('./runtime.cjs');\nmodule.exports = api;\n",
);
writeFileSync(
  join(outdir, 'index.js'),
  `import api from './index.cjs';\nexport const { ${names.join(', ')} } = api;\n`,
);

const folders = Object.keys(metafile.inputs).flatMap(
  (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const read = (name) => readFileSync(join(root, folder, name), 'utf8');
  const { name, version } = JSON.parse(read('package.json'));
  return `${name} ${version}\n\n${read(readdirSync(join(root, folder)).find((file) => /^licen[cs]e/i.test(file)))}`;
});
writeFileSync(join(outdir, 'THIRD-PARTY-LICENSES.txt'), notices.join(`\n${'-'.repeat(80)}\n`));
