// Apart from the parser, which `lock` should not wait for.

export function policyPath(given?: string): string {
  return given ?? (process.env.LOCKDOWN_POLICY || 'lockdown.yml');
}
