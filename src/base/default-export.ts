/** The default export of a module. TypeScript that is compiled to CommonJS keeps its own one level down. */
export async function importDefault(url: string): Promise<unknown> {
  const { default: exported } = (await import(url)) as { default?: { default?: unknown } };
  return typeof exported === 'object' && exported !== null && 'default' in exported ? exported.default : exported;
}
