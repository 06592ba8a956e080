// Joins the runtime into one CommonJS file, which `import` and `require` share. Every service's process
// loads it, and Node takes longer to find and link a hundred modules than to start. An application's
// bundler gets what tsc has built instead.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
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

/** Puts this code in the place of what matches. */
const replaced = (filter, contents) => ({
  name: 'replaced',
  setup: ({ onLoad }) =>
    onLoad({ filter }, ({ path }) => ({ contents, loader: 'ts', resolveDir: dirname(path) })),
});

// Each child reads and keeps the source. Names stay, for stack traces.
const compact = {
  ...commonJs,
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 120,
  legalComments: 'none',
  metafile: true,
};

// What hosts entities is a file of its own, which only their hosts load.
const RUNTIME = 'src/entry/runtime.ts';
const runtimePlugins = [
  replaced(
    /entity[\\/]host\.ts$/,
    `import * as runtime from '../entry/runtime.ts';
    let hosting;
    export const hostEntities = (...args) =>
      (hosting ??= require('./entities.cjs')(runtime)).hostEntities(...args);`,
  ),
  apart(/entities\.cjs$/, './entities.cjs'),
  apart(/^superjson$/, './superjson.cjs'),
  apart(/import-url\.ts$/, './import-url.cjs'),
];

/**
 * No module may be there twice, so that file takes from the runtime's whatever this has. Gives the
 * `export` statements that the runtime's file needs for it. Two exports of one name fail the build.
 */
async function buildEntities() {
  const trial = { ...compact, entryPoints: [RUNTIME], plugins: runtimePlugins, write: false };
  const { inputs: inRuntime } = (await build(trial)).metafile;
  const shared = new Set();
  const share = ({ path, resolveDir, kind }) => {
    const file = relative(root, join(resolveDir, path)).replaceAll(sep, '/');
    const isPackage = path.startsWith('@');
    if (kind === 'entry-point' || !(isPackage || inRuntime[file])) return null;
    shared.add(isPackage ? path : file);
    return { path: 'runtime', namespace: 'given' };
  };
  const setup = ({ onResolve, onLoad }) => {
    onResolve({ filter: /^[.@]/ }, share);
    onLoad({ filter: /^/, namespace: 'given' }, () => ({ contents: 'module.exports = runtime;' }));
  };
  await build({
    ...compact,
    entryPoints: { entities: 'src/entity/host.ts' },
    // It is handed the runtime. To require that gives a second one once a module cache has been reset.
    banner: { js: `${commonJs.banner.js}\nmodule.exports = (runtime) => {\nconst module = {};` },
    footer: { js: 'return module.exports;\n};' },
    plugins: [{ name: 'share', setup }],
  });
  let statements = '';
  for (const file of shared) {
    const names = Object.keys(await import(file.replace(/^src(.*)ts$/, './dist$1js')));
    statements += `export { ${names} } from '${file.replace(/^src/, '..')}';\n`;
  }
  return statements;
}

const entry = readFileSync(join(root, RUNTIME), 'utf8') + (await buildEntities());
const { metafile } = await build({
  ...compact,
  entryPoints: {
    runtime: RUNTIME,
    superjson: 'superjson',
    'import-url': 'src/platform/import-url.ts',
  },
  // p-queue calls the global, which a test runner may have faked.
  inject: ['src/platform/microtask.ts'],
  plugins: [replaced(/entry[\\/]runtime\.ts$/, entry), ...runtimePlugins],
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
