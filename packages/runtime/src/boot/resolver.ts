// Lends `import.meta.resolve` to the runtime, which is built as CommonJS.
export const resolve = (specifier: string): string => import.meta.resolve(specifier);
