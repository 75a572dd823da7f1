/** For a look at the system whose failure is itself the answer, such as that a file or a process is not there. */
export function orUndefined<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
