// Lends `import.meta.resolve` to the one entry point that is bundled as CommonJS.
export const resolve = (specifier: string): string => import.meta.resolve(specifier);
