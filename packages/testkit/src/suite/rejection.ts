/** What an action throws or rejects with, or `undefined` if it succeeds. */
export async function rejectionOf(act: () => unknown): Promise<NodeJS.ErrnoException | undefined> {
  try {
    await act();
    return undefined;
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
}

/** The code of that error, or the error itself if it has none. */
export async function codeOf(act: () => unknown): Promise<unknown> {
  const error = await rejectionOf(act);
  return error?.code ?? error;
}
