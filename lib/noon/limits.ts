/** For each call, in each project. */
export const NOON_REQUESTS_PER_MINUTE = 1500;
export const NOON_TIMEOUT_SECONDS = 10;
