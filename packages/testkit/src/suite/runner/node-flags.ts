const WITH_VALUE = /^(--import|--require|-r|--(experimental-)?loader|--conditions|-C)(=|$)/;
const SWITCH = /^--(experimental-(strip|transform)-types|enable-source-maps|preserve-symlinks)$/;

/** Those of this process's Node flags that decide how modules load, as under `tsx`. */
export function loaderFlags(): string[] {
  return process.execArgv.flatMap((flag, index, flags) => {
    if (!WITH_VALUE.test(flag)) return SWITCH.test(flag) ? [flag] : [];
    return flag.includes('=') ? [flag] : flags.slice(index, index + 2);
  });
}
