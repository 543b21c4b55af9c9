// RFC 6455 §7.4.1, and IANA's registry for 1012 to 1014.
export const NORMAL = 1000;
export const GOING_AWAY = 1001;
export const NO_STATUS = 1005;
export const ABNORMAL_CLOSURE = 1006;
export const POLICY_VIOLATION = 1008;
export const INTERNAL_ERROR = 1011;
export const SERVICE_RESTART = 1012;
export const TRY_AGAIN_LATER = 1013;
export const BAD_GATEWAY = 1014;

export const MAX_REASON_BYTES = 123;

export function maySend(code: number): boolean {
  const isStandard = code >= 1000 && code <= 1014 && ![1004, 1005, 1006].includes(code);
  return Number.isInteger(code) && (isStandard || (code >= 3000 && code <= 4999));
}
