// What the schema checks against, and other code needs without loading the schema.
export const ACCOUNT_NAME = /^[A-Za-z0-9][\w.-]{0,63}$/;
export const SEVERITIES = ['INFORMATIONAL', 'LOW', 'MEDIUM', 'HIGH', 'CRITICAL'] as const;
