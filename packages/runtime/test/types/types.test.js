import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import ts from 'typescript';

describe('the types', () => {
  it('take right use, and catch each mistake', () => {
    const { options } = ts.convertCompilerOptionsFromJson(
      {
        strict: true,
        noEmit: true,
        module: 'nodenext',
        target: 'esnext',
        types: ['node'],
        skipLibCheck: true,
        allowImportingTsExtensions: true,
      },
      '.',
    );
    const host = ts.createCompilerHost(options);
    const program = ts.createProgram(
      [fileURLToPath(new URL('usage.ts', import.meta.url))],
      options,
      host,
    );
    expect(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host)).to.equal('');
  });
});
