export function add(a: number, b: number): number {
  return a + b;
}

export function forever(): Promise<never> {
  return new Promise(() => setInterval(() => {}, 60_000));
}
