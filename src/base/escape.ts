const CONTROLS = /[\p{Cc}\u2028\u2029]/gu;

/** Spells out the characters that could end a log line or steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (control) => {
    const code = control.charCodeAt(0);
    return code > 0xff ? `\\u${code.toString(16)}` : `\\x${code.toString(16).padStart(2, '0')}`;
  });
}
