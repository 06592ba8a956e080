// The tests run twice: on this output, and on the TypeScript itself with `--conditions=typescript`.
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const fixtures = fileURLToPath(new URL('../fixtures', import.meta.url));

await build({
  absWorkingDir: fixtures,
  entryPoints: readdirSync(fixtures).filter((file) => file.endsWith('.ts')),
  outdir: 'dist',
  format: 'esm',
  target: 'node20',
});
