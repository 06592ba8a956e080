// Built as a file of its own. tsx rewrites every CommonJS file that has a dynamic import, which for
// the whole runtime would add a third to the start of each child.
export const importUrl = (url: string): Promise<Record<string, unknown>> =>
  import(/* webpackIgnore: true */ /* @vite-ignore */ url);
