/** Children inherit this variable, and that is how they find their parent's hub. */
export const ADDRESS_VARIABLE = 'IPCM_HARNESS';
const VERSION = 1;

export interface Address {
  readonly directory: string;
  readonly hubId: string;
  readonly driver: { readonly module: string; readonly settings: unknown };
}

export function publishAddress(address: Address): void {
  process.env[ADDRESS_VARIABLE] = JSON.stringify({ version: VERSION, ...address });
}

export function inheritedAddress(): Address | undefined {
  const text = process.env[ADDRESS_VARIABLE];
  if (!text) return undefined;
  const address = parse(text);
  if (address?.version === VERSION) return address;
  throw new Error(
    `${ADDRESS_VARIABLE} has format version ${address?.version}, and this release reads ${VERSION}. ` +
      'Use one release of @ipcm/testkit in all processes, or unset the variable.',
  );
}

function parse(text: string): (Address & { version: unknown }) | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
