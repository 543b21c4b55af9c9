/** `get /users/:id` gives `getUsersById`. */
export function operationName(method: string, path: string): string {
  const words = path.replaceAll('/:', '/by/').match(/[a-z\d]+/gi) ?? [];
  return method.toLowerCase() + words.map(capitalised).join('');
}

export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

/** The name itself if it is free, or else with the lowest number that makes it so. */
export function freeName(wanted: string, taken: { has(name: string): boolean }): string {
  let name = wanted;
  for (let number = 2; taken.has(name); number++) name = `${wanted}${number}`;
  return name;
}
