import { Unserializable } from '../../codec/kind.ts';
import { type Exporter, handleBrand } from '../../codec/references.ts';

interface HandleAddress {
  readonly name: string;
  readonly info: string;
  readonly key: string | undefined;
}

/** Lets through the handles on this bus, and refuses callbacks and streams with `advice`. */
export function handleExporter(info: string, advice: string): Exporter {
  return {
    export(value, type) {
      if (type !== 'handle') throw new Unserializable(`is a ${type}`, advice);
      const address = (value as { [handleBrand]: HandleAddress })[handleBrand];
      if (address.info === info) return { type, name: address.name, key: address.key };
      throw new Unserializable(
        'is a Handle on another bus',
        'Send its info and name, and attach to those.',
      );
    },
  };
}

export const ONLY_ARGUMENTS = 'That can only be an argument of a call.';
export const NOT_IN_CASTS =
  'That lasts until its call has settled, and a cast is over once it is sent. Use call.';
