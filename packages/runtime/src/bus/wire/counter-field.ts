const lastDigits = new Array<string | undefined>(1000);
let thousands = 0;
let firstDigits = '';

/**
 * `,${count}`, for a whole number that rises with each message. V8 formats each new number in native
 * code and keeps the string in a cache, which costs a flood of calls 7% of its rate.
 */
export function counterField(count: number): string {
  if (count < 1000) return `,${count}`;
  const rest = count % 1000;
  if (count - rest !== thousands) {
    thousands = count - rest;
    firstDigits = `,${thousands / 1000}`;
  }
  return firstDigits + (lastDigits[rest] ??= `${rest}`.padStart(3, '0'));
}
