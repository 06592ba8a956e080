// Lends `import.meta.resolve` to the one entry state that is bundled as CommonJS.
export const resolve = (specifier: string): string => import.meta.resolve(specifier);
