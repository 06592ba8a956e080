// Joins what tsc has built into a few files. Every service's process loads the runtime, and Node takes
// longer to find and link its hundred small modules than to start. Users need no bundler for this.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const dist = fileURLToPath(new URL('dist', import.meta.url));
const outdir = join(dist, 'bundle');
const mains = readdirSync(new URL('src/entry', import.meta.url)).map(
  (file) => `entry/${file.replace(/ts$/, 'js')}`,
);

// Importing a built-in module reads all of its lazy exports, and so loads parts that we never use.
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:/ }, ({ path }) => ({ path, namespace: 'builtin' }));
    onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule('${path}');`,
    }));
  },
};

rmSync(outdir, { recursive: true, force: true });
const { metafile } = await build({
  absWorkingDir: dist,
  entryPoints: ['index.js', ...mains],
  outdir,
  // One folder down, as `platform/entry-points.ts` is.
  chunkNames: 'shared/[name]-[hash]',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  sourcesContent: false,
  external: ['piscina', 'commander'],
  plugins: [lazyBuiltins],
  metafile: true,
});

const folders = Object.keys(metafile.inputs).flatMap(
  (input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? [],
);
const notices = [...new Set(folders)].sort().map((folder) => {
  const read = (name) => readFileSync(join(dist, folder, name), 'utf8');
  const { name, version } = JSON.parse(read('package.json'));
  return `${name} ${version}\n\n${read(readdirSync(join(dist, folder)).find((file) => /^licen[cs]e/i.test(file)))}`;
});
writeFileSync(join(outdir, 'THIRD-PARTY-LICENSES.txt'), notices.join(`\n${'-'.repeat(80)}\n`));
