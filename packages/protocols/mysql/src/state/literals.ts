/** Text as hexadecimal, which no SQL mode and no character set can read as anything else. */
export const text = (value: string): string => `x'${Buffer.from(value).toString('hex')}'`;

/** Throws for anything but a finite number. */
export const integer = (value: number): string => BigInt(Math.ceil(value)).toString();

/** A list for `IN`, which may be empty. */
export const integers = (values: readonly number[]): string =>
  `(${values.map(integer).join() || 'NULL'})`;
