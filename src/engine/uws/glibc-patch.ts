/**
 * The engine's Linux binaries ask for GLIBC_2.38 only because of the three imports below. They differ
 * from the classic functions in accepting a `0b` prefix, which the engine never needs. Pointing them at
 * the classic ones lets the binary load on glibc 2.36 (Debian 12, the default `node` images).
 */
const PREFIX = '__isoc23_';
const REPLACEABLE = new Set(['strtol', 'strtoul', 'sscanf'].map((name) => PREFIX + name));
export const MISSING_VERSION = 'GLIBC_2.38';

/** The oldest version of libc, by ELF machine number: x86-64 and AArch64. */
const BASE_VERSIONS: Record<number, string> = { 62: 'GLIBC_2.2.5', 183: 'GLIBC_2.17' };

const ELF64_LITTLE_ENDIAN = '7f454c460201';
const SHT_DYNSYM = 11;
const SHT_GNU_VERNEED = 0x6ffffffe;
const SHT_GNU_VERSYM = 0x6fffffff;
const SYMBOL_BYTES = 24;

interface Section {
  readonly type: number;
  readonly offset: number;
  readonly size: number;
  readonly link: number;
}

function sectionsOf(elf: Buffer): Section[] {
  const tableOffset = Number(elf.readBigUInt64LE(0x28));
  return Array.from({ length: elf.readUInt16LE(0x3c) }, (_, index) => {
    const at = tableOffset + index * elf.readUInt16LE(0x3a);
    return {
      type: elf.readUInt32LE(at + 4),
      offset: Number(elf.readBigUInt64LE(at + 24)),
      size: Number(elf.readBigUInt64LE(at + 32)),
      link: elf.readUInt32LE(at + 40),
    };
  });
}

/** The offsets of a linked list whose entries hold the distance to the next one at `nextField`. */
function chain(elf: Buffer, first: number, nextField: number): number[] {
  const step = elf.readUInt32LE(first + nextField);
  return step === 0 ? [first] : [first, ...chain(elf, first + step, nextField)];
}

function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`the binary has no ${what}`);
  return value;
}

/**
 * The bytes, in parts, of an addon that imports the classic functions. Throws if anything else needs the
 * newer glibc. Only the tables at the start are copied: all 7 MB would add 30 ms to a worker's start.
 */
export function retargetToOlderGlibc(elf: Buffer): Buffer[] {
  if (elf.toString('hex', 0, 6) !== ELF64_LITTLE_ENDIAN) throw new Error('the binary is not a 64-bit ELF file');
  const baseVersion = found(BASE_VERSIONS[elf.readUInt16LE(0x12)], 'known processor type');

  const sections = sectionsOf(elf);
  const section = (type: number, name: string): Section =>
    found(
      sections.find((candidate) => candidate.type === type),
      name,
    );
  const symbols = section(SHT_DYNSYM, '.dynsym');
  const symbolVersions = section(SHT_GNU_VERSYM, '.gnu.version');
  const strings = found(sections[symbols.link], '.dynstr');
  const nameAt = (field: number): string => {
    const start = strings.offset + elf.readUInt32LE(field);
    return elf.toString('latin1', start, elf.indexOf(0, start));
  };

  // Elf64_Verneed: file at 4, first Vernaux at 8, next at 12. Vernaux: hash at 0, index at 6, name at 8, next at 12.
  const needs = section(SHT_GNU_VERNEED, '.gnu.version_r');
  const libraries = chain(elf, needs.offset, 12);
  const libc = found(
    libraries.find((library) => nameAt(library + 4) === 'libc.so.6'),
    'need of libc',
  );
  const versions = chain(elf, libc + elf.readUInt32LE(libc + 8), 12);
  const [missing, base] = [MISSING_VERSION, baseVersion].map((name) =>
    found(
      versions.find((version) => nameAt(version + 8) === name),
      `need of ${name}`,
    ),
  ) as [number, number];

  const tables = Buffer.from(elf.subarray(0, Math.max(symbols.offset + symbols.size, needs.offset + needs.size)));
  for (let index = 0; index < symbols.size / SYMBOL_BYTES; index++) {
    if (elf.readUInt16LE(symbolVersions.offset + index * 2) !== elf.readUInt16LE(missing + 6)) continue;
    const nameField = symbols.offset + index * SYMBOL_BYTES;
    const name = nameAt(nameField);
    if (!REPLACEABLE.has(name)) throw new Error(`the binary needs ${name} from ${MISSING_VERSION}`);
    // The classic name is the tail of the new one, so it is in the string table already.
    tables.writeUInt32LE(elf.readUInt32LE(nameField) + PREFIX.length, nameField);
  }
  tables.writeUInt32LE(elf.readUInt32LE(base), missing);
  tables.writeUInt32LE(elf.readUInt32LE(base + 8), missing + 8);
  return [tables, elf.subarray(tables.length)];
}
